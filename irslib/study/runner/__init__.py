"""The plumbing under `Study`: measuring, storing and spreading draws, and the batch run. Internal."""
