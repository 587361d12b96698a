"""Other values for what the paper leaves open, with which notebook 7 tests the claims again.

A variant is a named set of changes to the default `Scenario`. `GENTLE` holds the constants of a second logistic
harvester.
"""

from collections.abc import Mapping, Sequence
from typing import cast

from irslib import checks
from irslib.scenario import Scenario
from irslib.study.parameters import as_list

GENTLE = {"eh_saturation_w": 0.024, "eh_steepness_per_w": 150.0, "eh_midpoint_w": 0.014}
"""Scenario changes for a harvester with almost no dead zone: -10 dBm of output needs a ninth of the default's input."""

VARIANTS: dict[str, Mapping[str, object]] = {
    "default": {},
    "ERs at 6 m": {"energy_distance_m": 6.0},
    "IRs at 2 to 5 m": {"info_distance_m": [2.0, 5.0]},
    "IRs at 50 to 100 m": {"info_distance_m": [50.0, 100.0]},
    "gentler harvester": GENTLE,
    "printed pre-selection": {"preselection": "info"},
    "near field": {"near_field": True},
    "Table I in microwatts": {"eh_steepness_per_w": 0.3e6, "eh_midpoint_w": 6400e-6},
    "lossless elements": {"reflection_amplitude": 1.0},
}
"""The scenario changes of each variant, by its name."""


def chosen(names: str | Sequence[str]) -> dict[str, Mapping[str, object]]:
    """Return the default variant and the named ones.

    Parameters
    ----------
    names : str or Sequence[str]
        Keys of `VARIANTS`, as a list or as text with commas, or "all".

    Returns
    -------
    dict[str, Mapping[str, object]]
        The scenario changes of each variant by its name, with "default" first.

    Raises
    ------
    InputError
        If a name is unknown.

    Examples
    --------
    >>> import irslib.study.variants
    >>> irslib.study.variants.chosen(["near field"])
    {'default': {}, 'near field': {'near_field': True}}
    """
    listed = list(VARIANTS) if names == "all" else cast(list[str], as_list(names))
    checks.known_names("variant", listed, VARIANTS)
    return {name: VARIANTS[name] for name in ["default", *listed]}


def unlike_harvesters(scenario: Scenario) -> dict[str, list[float]]:
    """Return scenario changes that give every second energy receiver another harvester.

    Those receivers get the constants of `GENTLE`, or the default ones if the scenario already uses `GENTLE`.

    Parameters
    ----------
    scenario : Scenario
        A scenario whose harvesters are given by their logistic constants.

    Returns
    -------
    dict[str, list[float]]
        `eh_saturation_w` (W), `eh_steepness_per_w` (1/W) and `eh_midpoint_w` (W), each with one value for each energy
        receiver.

    Raises
    ------
    InputError
        If the scenario sets `harvesters`.
    """
    if scenario.harvesters is not None:
        raise checks.expected("scenario", "harvesters given by their logistic constants (eh_...)", "`harvesters`")
    changes = {}
    for name, gentle in GENTLE.items():
        own = checks.per_receiver(name, getattr(scenario, name), scenario.n_energy, "energy").tolist()
        other = getattr(Scenario(), name) if own[:1] == [gentle] else gentle
        changes[name] = [other if j % 2 else value for j, value in enumerate(own)]
    return changes
