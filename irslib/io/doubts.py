"""Axes that look like channel realisations, but more often hold something else.

Sizes cannot tell realisations from real and imaginary parts, from several surfaces, or from the receivers of one
realisation. Each check here speaks up where the other meaning is the likelier one, and prints the flags for both.
Nothing is doubted that the user has stated, with `--axes` or with `--realisations`.

Throughout this file, `lengths` holds the length of each channel that is a list of realisations, and `shapes` then has
the shape of its entries.
"""

import warnings
from collections.abc import Mapping

from irslib import checks
from irslib.io import axes, layouts
from irslib.io.axes import PART, REALISATION, SURFACE, Layout, Names, Shapes
from irslib.io.layouts import Hints

Lengths = Mapping[str, int]


def check(shapes: Shapes, lengths: Lengths, named: Layout, hints: Hints, has_realisations: bool) -> None:
    """Refuse channels, or warn of them, where the likeliest layout is probably not what they hold.

    Parameters
    ----------
    shapes : Shapes
        The shape of each array, or of its entries.
    lengths : Lengths
        The length of each array that is a list.
    named : Layout
        The axis names that the user has given.
    hints : Hints
        What else is known of the arrays.
    has_realisations : bool
        Whether the user has stated that there are realisations.
    """
    likeliest = layouts.likeliest(shapes, named, hints)
    if all(_has_realisations_twice(layout, lengths, named) for layout in likeliest):  # as also if there is none
        _offer_extra_axes(shapes, lengths, named, hints)
        if lengths and layouts.any_fits(shapes, named):
            raise _index_error(shapes, lengths, likeliest, named, hints)
        return
    if has_realisations:
        return
    layout = likeliest[0]
    _check_not_parts(shapes, lengths, layout, named, hints)
    _check_not_receivers(shapes, lengths, layout, named, hints)
    _warn_of_surfaces(shapes, lengths, layout, named, hints)


def _counts(shapes: Shapes, lengths: Lengths, layout: Layout) -> dict[str, int]:
    """Return the number of realisations in each array that has several."""
    count = (axes.sizes(shapes, layout) or {}).get(REALISATION, 1)
    on_an_axis = {key: count for key, names in layout.items() if REALISATION in names}
    return {key: count for key, count in (dict(lengths) | on_an_axis).items() if count > 1}


def _with_index(layout: Layout, lengths: Lengths, index: str) -> Layout:
    """Return a layout in which the lists use the name `index` for their index, and for nothing else."""
    return {
        key: (*(name for name in names if name != index), index) if key in lengths else names
        for key, names in layout.items()
    }


def _renamed(layout: Layout, lengths: Lengths, new_name: str) -> Layout:
    """Return a layout in which the realisations, on an axis or in a list, are called `new_name`."""
    on_axes = {
        key: tuple(new_name if name == REALISATION else name for name in names if name != new_name)
        for key, names in layout.items()
    }
    return _with_index(on_axes, lengths, new_name)


def _advice(layout: Layout, meaning: str, offers: list[Layout], named: Layout, hints: Hints) -> str:
    """Say which flags confirm the realisations of `layout`, and which give them another meaning."""
    place = "first" if any(names[:1] == (REALISATION,) for names in layout.values()) else "last"
    return f"If they are realisations, give --realisations {place} to say so. {_offer(meaning, offers, named, hints)}"


def _offer(meaning: str, offers: list[Layout], named: Layout, hints: Hints) -> str:
    """Print the flags for some layouts. Named axes are never asked about conjugation, so that is said here."""
    may_hold_h = hints.conjugate is None and not layouts.is_usual(offers[0], named)
    reminder = "add --conjugate yes if they hold h and not hᴴ, and " if may_hold_h else ""
    return f"For {meaning}, {reminder}give {layouts.as_choices(offers, named)}"


def _has_realisations_twice(layout: Layout, lengths: Lengths, named: Layout) -> bool:
    """Return whether lists have realisations in their entries too, or an array beside them is guessed to have them."""
    unwanted = [key for key in layout if key in lengths or key not in named]
    return bool(lengths) and any(REALISATION in layout[key] for key in unwanted)


def _offer_extra_axes(shapes: Shapes, lengths: Lengths, named: Layout, hints: Hints) -> None:
    """Refuse arrays that fit together only with an axis of parts or of surfaces."""
    meanings: dict[Names, str] = {}
    if "Hd" in shapes:  # without it, nothing tells surfaces from realisations
        meanings[PART, SURFACE] = "real and imaginary parts of several surfaces"
    meanings[PART,] = "real and imaginary parts"
    if "Hd" in lengths or not layouts.any_fits(shapes, named):
        meanings[SURFACE,] = "several surfaces"
    for extras, meaning in meanings.items():
        offers = layouts.likeliest(shapes, named, hints, extras)
        offers = [layout for layout in offers if not _has_realisations_twice(layout, lengths, named)]
        offers = [layout for layout in offers if _counts(shapes, lengths, layout).keys() != {"Hd"}]  # an unlikely file
        if offers:
            found = f"{axes.as_shapes(shapes)}. {_offer(meaning, offers, named, hints)}"
            raise checks.expected("shapes", "a name for each extra axis", found)


def _meaning_of_index(shapes: Shapes, lengths: Lengths, layout: Layout, hints: Hints) -> str | None:
    """Return the name that suits the index of the lists, given that it does not count realisations."""
    if set(lengths.values()) == {2} and set(lengths) <= set(hints.real):
        return PART
    if "G" not in lengths and (axes.sizes(shapes, layout) or {}).get("receiver") == 1:
        return "receiver" if lengths.keys() == layout.keys() - {"G"} else None
    return SURFACE if lengths.keys() == layout.keys() - {"Hd"} else None


def _index_error(
    shapes: Shapes, lengths: Lengths, likeliest: list[Layout], named: Layout, hints: Hints
) -> checks.InputError:
    """Return the error for lists whose index cannot count the realisations."""
    advice = "Use --axes to name the axes of the entries, and then the index"
    index = _meaning_of_index(shapes, lengths, likeliest[0], hints) if likeliest else None
    if index is not None and not lengths.keys() & named.keys():
        offers = [_with_index(layout, lengths, index) for layout in likeliest]
        advice = _offer(f"a {index} in each cell", offers, named, hints)
    return checks.expected("cell arrays", "one matrix in each cell", f"{axes.as_shapes(shapes)}. {advice}")


def _check_not_parts(shapes: Shapes, lengths: Lengths, layout: Layout, named: Layout, hints: Hints) -> None:
    """Neural networks take a complex array as a real one with an axis of size two."""
    if any(PART in names for names in layout.values()):
        return
    counts = _counts(shapes, lengths, layout)
    pairs = [key for key, count in counts.items() if count == 2]
    meaning = "real and imaginary parts"
    offers = layouts.likeliest(shapes, named, hints, (PART,))
    if pairs and set(pairs) <= set(hints.real) - named.keys():
        offers = [_renamed(layout, lengths, PART)] if lengths else offers
        if offers:
            taken = f"two realisations are read from {' and '.join(pairs)}, though real with an axis of size two"
            warnings.warn(f"{taken}. {_advice(layout, meaning, offers, named, hints)}", checks.InputWarning, 2)
            return

    # The parts can also pass for two antennas or two receivers.
    offers = [offer for offer in offers if all(PART in names for names in offer.values())]
    if offers:
        message = f"the arrays are real, and each has an axis of size two. {_offer(meaning, offers, named, hints)}"
        warnings.warn(message, checks.InputWarning, 2)


def _check_not_receivers(shapes: Shapes, lengths: Lengths, layout: Layout, named: Layout, hints: Hints) -> None:
    """One G beside many single receivers is how some code holds the receivers of one realisation."""
    counts, sizes = _counts(shapes, lengths, layout), axes.sizes(shapes, layout) or {}
    if "G" not in layout or "G" in counts or not counts or 1 not in (sizes["receiver"], sizes["cell"]):
        return
    offer = _renamed({key: layout[key] for key in counts}, lengths, "receiver")
    advice = _advice(layout, "receivers (which Python takes as one matrix, and not as a list)", [offer], {}, hints)
    found = f"several vectors beside a single G. {advice}"
    if "Hr" not in named:
        raise checks.expected("Hr", "receivers or realisations", found)
    if "Hr" in lengths:
        warnings.warn(f"Hr is read as realisations: it has {found} in place of your own", checks.InputWarning, 2)


def _warn_of_surfaces(shapes: Shapes, lengths: Lengths, layout: Layout, named: Layout, hints: Hints) -> None:
    """The direct link changes from one realisation to the next, but not from one surface to the next."""
    counts = _counts(shapes, lengths, layout)
    if "Hd" not in layout or counts.keys() != layout.keys() - {"Hd"} or counts.keys() & named.keys():
        return
    advice = _advice(layout, "several surfaces", [_renamed(layout, lengths, SURFACE)], named, hints)
    taken = f"{max(counts.values())} realisations are read from {' and '.join(counts)}, though there is only one Hd"
    warnings.warn(f"{taken}. {advice}", checks.InputWarning, 2)
