"""Lower bounds and the searches that use them, in the order of docs/bounds.md."""
