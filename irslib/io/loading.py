"""Read a user's .mat, .npz or .npy files as instances of the paper's problem (10).

A file holds either the channels of tiles and modes (`direct` and `tiles`, see docs/formats.md), or those of single
elements (G, Hr and Hd, see docs/matlab.md). This file finds those variables under whatever names they have, adds the
targets, and builds one `Problem` for each channel realisation.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from irslib import checks
from irslib.harvesters import Harvester, LogisticHarvester
from irslib.io import problems, realisations
from irslib.io.arrays import Workspace, check_version
from irslib.io.axes import AXES, PLACES, REALISATION, SIDES, arranged, conjugated_keys, parse
from irslib.io.cell_arrays import Arrays
from irslib.io.cells import problem_from_cells, with_choices
from irslib.io.files import PathLike, naming, reading
from irslib.io.realisations import Batch
from irslib.io.states import as_states
from irslib.objectives import OBJECTIVES, known_objective
from irslib.problem import Problem
from irslib.scenario import Scenario

READING_OPTIONS = ("keys", "axes", "conjugate", "bits", "states", "realisations", "receivers", "n_energy", "maximise")
SURFACE_OPTIONS = ("cells", "n_tiles", "n_modes", "order")
TARGET_KEYS = ("n_info", *problems.INFO_KEYS, "harvest_dbm", *problems.HARVESTER_KEYS, "max_power_dbm")
BLOCKED = "none"  # as the name of Hd


class LoadKeywords(TypedDict, total=False):
    """The keywords of `load_problems` and `load_problem`, for editors and type checkers. The former explains each."""

    sinr_db: ArrayLike | None
    noise_dbm: ArrayLike | None
    harvest_dbm: ArrayLike | None
    harvesters: Harvester | Sequence[Harvester] | None
    max_power_dbm: float | None
    maximise: str | None
    keys: Mapping[str, str] | None
    realisations: str | None
    bits: int | str | None
    states: ArrayLike | PathLike | None
    axes: Mapping[str, str | Sequence[str]] | None
    conjugate: bool | str | None
    receivers: str | None
    n_energy: int | None
    cells: int | Sequence[int] | None
    n_tiles: int | None
    n_modes: int | None
    order: str | None


@dataclass(frozen=True)
class Options:
    """The keywords of `load_problems`, checked and sorted by what they apply to.

    Parameters
    ----------
    keys : Mapping[str, str], optional
        The file's name for each variable that is not under irslib's own name.
    axes : Mapping[str, tuple[str, ...]], optional
        The names of each array's axes, where the user has given them.
    conjugate : bool or "all", optional
        Whether to conjugate Hr, Hd and a cascade, or G too.
    bits : int or str, optional
        The phase resolution of each element in bits, or "free".
    states : ndarray, optional
        The complex reflection coefficients that each element can take, of shape (S,).
    realisations : str, optional
        The axis of the realisations: "first" or "last".
    receivers : str, optional
        Where Hr and Hd have their receivers: "rows" or "columns".
    n_energy : int, optional
        The number of energy receivers J.
    maximise : str, optional
        The objective whose own target the file may lack.
    surface : Mapping[str, Any], optional
        The keywords `cells`, `n_tiles`, `n_modes` and `order`, which say how to tile the elements.
    overrides : Mapping[str, Any], optional
        The targets and harvesters that replace those in the file.
    """

    keys: Mapping[str, str] = field(default_factory=dict)
    axes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    conjugate: bool | str | None = None
    bits: int | str | None = None
    states: np.ndarray | None = None
    realisations: str | None = None
    receivers: str | None = None
    n_energy: int | None = None
    maximise: str | None = None
    surface: Mapping[str, Any] = field(default_factory=dict)
    overrides: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        """Check keywords, and sort them into the fields.

        Parameters
        ----------
        given : Mapping[str, Any]
            The keywords of `load_problems`. None counts as not given, except for `max_power_dbm`.

        Returns
        -------
        Options
            The checked options.
        """
        checks.known_names("override", given, (*problems.OVERRIDES, *READING_OPTIONS, *SURFACE_OPTIONS))
        given = {key: value for key, value in given.items() if value is not None or key == "max_power_dbm"}
        checks.known_names("key", given.get("keys", ()), (*AXES, *problems.KEYS))
        checks.known_names("place of the realisations", [given.get("realisations", "first")], PLACES)
        checks.known_names("side for the receivers", [given.get("receivers", "rows")], SIDES)
        conjugated_keys(given.get("conjugate"))  # which refuses an unknown value
        for key, read in (("axes", parse), ("states", as_states), ("maximise", known_objective)):
            given |= {key: read(given[key])} if key in given else {}
        parts = [
            {key: given[key] for key in keys if key in given}
            for keys in (READING_OPTIONS, SURFACE_OPTIONS, problems.OVERRIDES)
        ]
        return cls(**parts[0], surface=parts[1], overrides=parts[2])

    def applied(self, arrays: Arrays) -> Arrays:
        """Return one realisation's variables with the overrides in place.

        A target that is to be maximised may be missing. Its value is never used, so the default scenario's stands in
        for it.

        Parameters
        ----------
        arrays : Arrays
            The variables from the file, by key.

        Returns
        -------
        Arrays
            A new mapping with the same keys and those of the overrides.
        """
        spared = [] if self.maximise is None else [OBJECTIVES[self.maximise].target]
        return {key: getattr(Scenario, key) for key in spared} | arrays | dict(self.overrides)


def _locate(space: Workspace, keys: Sequence[str], renamed: Mapping[str, str], beside: str = "") -> dict[str, str]:
    """Return the file's name for each key that is there. A field of the struct `beside` is preferred."""
    found: dict[str, str] = {}
    for key in keys:
        if key in renamed and (name := space.find(renamed[key])) is None:
            space.check_readable()
            raise checks.InputError(
                f"no variable '{renamed[key]}' for {key}: {checks.suggestion(renamed[key], space.names)}"
            )
        if key not in renamed:
            name = beside + key if beside + key in space.names else space.find(key)
        found |= {} if name is None else {key: name}
    return found


def _read(space: Workspace, channels: dict[str, str], keys: Sequence[str], options: Options) -> Arrays:
    """Read the channels, and those of `keys` that lie beside them and are not overridden."""
    struct, dot, _ = next(iter(channels.values())).rpartition(".")
    wanted = [key for key in keys if key not in channels and key not in options.overrides]
    names = channels | _locate(space, wanted, options.keys, struct + dot)
    arrays = {key: space.load(name) for key, name in names.items()}
    check_version(arrays, problems.FORMAT_VERSION)
    problems.check_names(space.names, names.values(), [key for key in wanted if key not in names])
    return arrays


def _tile_batch(space: Workspace, options: Options) -> tuple[Batch, str]:
    """Return the problems of a file with `direct` and `tiles`, and a line on how it was read."""
    given = [name for name in ("conjugate", "receivers", "n_energy") if getattr(options, name) is not None]
    for name in [*given, *options.surface, *(["axes"] if options.axes else [])]:
        raise checks.expected(name, "per-cell channels (G, Hr, Hd) to apply to", "`direct` and `tiles`")
    channels = _locate(space, ("tiles",), options.keys)
    channels |= _locate(space, ("direct",), options.keys, "".join(channels.get("tiles", "").rpartition(".")[:2]))
    arrays = _read(space, channels, problems.KEYS, options) if channels else {}
    if not channels:
        space.check_readable()
    problems.require(arrays, ("direct", "tiles"), space.names)

    def build(one: Arrays) -> Problem:
        problem = problems.from_arrays(options.applied(one), space.names, space.from_matlab)
        return with_choices(problem, options.bits, options.states)

    batch = realisations.each(build, realisations.of_tiles(arrays, options.realisations))
    return batch, f"{len(batch)} realisations of {channels['direct']} and {channels['tiles']}" * (len(batch) > 1)


def _targets(arrays: Arrays, count: int, options: Options, names: list[str]) -> dict[str, Any]:
    """Return the targets of `count` receivers. Unless something says otherwise, all decode."""
    arrays = options.applied(arrays)
    n_info = checks.integer("n_info", arrays.get("n_info", count), 0, count)
    n_info = n_info if options.n_energy is None else count - checks.integer("n_energy", options.n_energy, 0, count)
    if n_info == count and checks.as_array(options.overrides.get("harvest_dbm", ())).size:
        raise checks.expected("harvest_dbm", "energy receivers to apply to (--n-energy)", "only information receivers")
    if not any(key in arrays for key in problems.HARVESTER_KEYS):
        arrays.setdefault("harvesters", LogisticHarvester())
    return problems.targets(arrays, n_info, count - n_info, names)


def _direct_batch(space: Workspace, key: str, name: str, options: Options) -> tuple[Batch, str]:
    """Return the problems of a file that holds the direct link alone, as `key`, and a line on how it was read."""
    for option in [*(one for one in ("bits", "states") if getattr(options, one) is not None), *options.surface]:
        raise checks.expected(option, "a surface to apply to", f"only the direct link, {name}")
    arrays = _read(space, {key: name}, (*TARGET_KEYS, "format_version", "tiles"), options)
    layout = options.axes.get("Hd", AXES["Hd"][:: -1 if options.receivers == "columns" else 1])
    if not isinstance(arrays[key], list):
        if arrays[key].ndim == len(layout) + 1 and REALISATION not in layout:
            if options.realisations is None:
                found = f"shape {arrays[key].shape}: if one axis holds realisations, give --realisations first|last"
                raise checks.expected(name, "shape (K+J, N)", found)
            layout = (REALISATION, *layout) if options.realisations == "first" else (*layout, REALISATION)
        arrays[key], layout = list(arranged("Hd", checks.numbers(name, arrays[key], complex), layout)), AXES["Hd"]

    def build(one: Arrays) -> Problem:
        direct = arranged("Hd", checks.numbers(name, one[key], complex), layout)[0]
        checks.warn_of_decibels(name, direct)
        fields = _targets(one, len(direct), options, space.names)
        return Problem(direct=direct.conj() if options.conjugate else direct, **fields)

    batch = realisations.each(build, realisations.from_lists(arrays) or [])
    n_receivers, n_antennas = next(one for one in batch if isinstance(one, Problem)).direct.shape
    return batch, f"{name} as the direct link of {n_receivers} receivers and {n_antennas} antennas, with no surface"


def cell_batch(arrays: Arrays, options: Options, names: list[str]) -> tuple[Batch, str]:
    """Build a problem for each realisation of per-element channels.

    Parameters
    ----------
    arrays : Arrays
        "G" and "Hr" or else "cascade", perhaps "Hd", and any targets. The channels may have any layout.
    options : Options
        How to read the arrays.
    names : list[str]
        All variable names in the files, for error messages.

    Returns
    -------
    problems : list of Problem or InputError
        One item for each realisation.
    reading : str
        A line that says how the axes were read.
    """
    hints = options.conjugate, options.realisations, options.receivers
    split, layout, text = realisations.of_cells(arrays, dict(options.axes), *hints)

    def build(one: Arrays) -> Problem:
        for key in (key for key in layout if np.size(one[key]) == 0):
            raise checks.InputError(f"{key} is empty in this realisation")
        usual = {key: arranged(key, checks.numbers(key, one[key], complex), own)[0] for key, own in layout.items()}
        count = usual["cascade"].shape[1] if "cascade" in usual else len(usual["Hr"])
        fields = _targets(one, count, options, names) | dict(options.surface)
        fields |= {"bits": options.bits, "states": options.states, "conjugate": options.conjugate}
        fields |= {"cascade": usual.get("cascade"), "axes": {key: AXES[key] for key in usual}}
        return problem_from_cells(usual.get("G"), usual.get("Hr"), usual.get("Hd"), **fields)

    return realisations.each(build, split), text


def _check_no_direct_link(space: Workspace, channels: dict[str, str]) -> None:
    """Without Hd the direct link is blocked, unless something in the file could be it."""
    others = [name for name in space.names if name not in channels.values() and space.is_complex(name)]
    if others:
        hint = f"name it with --keys Hd=NAME, or block it with --keys Hd={BLOCKED}"
        raise checks.expected("Hd", "the direct link", f"no such variable, but {', '.join(others[:20])}: {hint}")
    warnings.warn("there is no Hd, so the direct link is taken as blocked", checks.InputWarning, 5)


def _cell_batch(space: Workspace, options: Options) -> tuple[Batch, str]:
    """Return the problems of a file with per-element channels, and a line on how it was read."""
    is_blocked = options.keys.get("Hd", "").lower() == BLOCKED
    is_cascade = "cascade" in (*options.keys, *options.axes) or (
        not {"G", "Hr"} & set(options.keys) and space.find("cascade") is not None and space.find("Hr") is None
    )
    if is_cascade and {"G", "Hr"} & set(options.keys):
        raise checks.expected("keys", "G and Hr, or else cascade", ", ".join(options.keys))
    first, *rest = needed = ("cascade",) if is_cascade else ("G", "Hr")
    channels = _locate(space, (first,), options.keys)
    beside = "".join(channels.get(first, "").rpartition(".")[:2])
    channels |= _locate(space, rest if is_blocked else (*rest, "Hd"), options.keys, beside)
    for key in (key for key in needed if key not in channels):
        space.check_readable()
        raise checks.expected(key, f"this variable, or --keys {key}=NAME", f"only {', '.join(space.names[:20])}")
    if "Hd" not in channels and not is_blocked:
        _check_no_direct_link(space, channels)
    arrays = _read(space, channels, TARGET_KEYS, options)
    if not isinstance(arrays.get("Hd", []), list) and arrays["Hd"].size == 0:
        del arrays["Hd"]  # MATLAB's []
    batch, text = cell_batch(arrays, options, space.names)
    renamed = "".join(f"{key} = {name}; " for key, name in channels.items() if name != key)
    return batch, renamed + text


def read_problems(paths: Sequence[PathLike], options: Options) -> tuple[Batch, str]:
    """Read files as `load_problems` does, and also say how they were read.

    Parameters
    ----------
    paths : Sequence[PathLike]
        The files, whose variables are taken together.
    options : Options
        How to read them.

    Returns
    -------
    problems : list of Problem or InputError
        One item for each realisation.
    reading : str
        A line for the user on which variables and axes were used. It may be empty.
    """
    space = Workspace()
    for path in paths:
        with reading(path) as file:
            space.add(file, qualified=len(paths) > 1)
    with naming(", ".join(map(str, paths))):
        endings = {part for name in space.names for part in (name.rpartition(".")[2], name.partition(".")[0])}
        has_tiles = "tiles" in endings or "tiles" in options.keys
        if not (endings | set(options.keys)) & {"tiles", "G", "Hr", "cascade"}:
            direct = _locate(space, ("direct", "Hd"), options.keys)
            # Any other complex array could be a surface under a name of its own, and must not be passed over.
            if len(direct) == 1 and not any(map(space.is_complex, set(space.names) - set(direct.values()))):
                space.check_readable()
                return _direct_batch(space, *direct.popitem(), options)
        has_cells = bool(set(options.keys) & set(AXES)) or (not has_tiles and bool({"G", "Hr", "cascade"} & endings))
        return _cell_batch(space, options) if has_cells else _tile_batch(space, options)


def load_problems(*paths: PathLike, **options: Unpack[LoadKeywords]) -> Batch:
    """Read every channel realisation in some files as a problem, ready for `irslib.solve_many`.

    With K information receivers, J energy receivers, N antennas, T tiles and S modes, the files hold one of these:

    - Tile channels: `direct` (K+J, N), `tiles` (T, S, K+J, N) and `n_info`, as `irslib.save_problem` writes them.
    - Per-element channels: `G` (cells, N), `Hr` (K+J, cells) and `Hd` (K+J, N), such that the receivers see
      `Hd + Hr @ Phi @ G`. A `cascade` (cells, K+J, N) may take the place of G and Hr.
    - No surface: `Hd` or `direct` (K+J, N), and no other complex array.

    Channels are complex amplitudes that include all gains and losses, and information receivers come first.
    Realisations may lie on an extra first or last axis, or in MATLAB cell or struct arrays. Targets come from the files
    or from the keywords. docs/formats.md and docs/matlab.md describe the files in full.

    Parameters
    ----------
    *paths : str or os.PathLike
        One or more .mat, .npz or .npy files, whose variables are taken together.
    **options : LoadKeywords
        The keywords below, which match the flags of `irslib solve`. Those from `axes` on apply only to per-element
        channels.

    Other Parameters
    ----------------
    sinr_db : float or array_like
        The SINR targets in dB, in place of the file's: one value, or shape (K,).
    noise_dbm : float or array_like
        The noise powers in dBm, in place of the file's: one value, or shape (K,).
    harvest_dbm : float or array_like
        The harvesting targets in dBm, in place of the file's: one value, or shape (J,).
    harvesters : Harvester or sequence of Harvester
        One harvester for all energy receivers, or one for each, in place of the file's. Per-element channels without
        any get the paper's.
    max_power_dbm : float or None
        The power budget in dBm, in place of the file's. None removes the file's.
    maximise : str
        The objective that you will maximise: "sum_rate", "min_sinr" or "min_harvest". Its own target may then be
        missing.
    keys : mapping of str to str
        The file's names for irslib's, such as `{"G": "H_BI"}`. `{"Hd": "none"}` blocks the direct link.
    realisations : str
        The axis that holds the realisations, "first" or "last", where the sizes leave a doubt.
    bits : int or str
        Each element takes one of 2^bits evenly spaced phases, or with "free" any phase. Per-element channels have free
        phases unless `bits`, `states` or `n_tiles` is given.
    states : array_like, str or os.PathLike
        The complex reflection coefficients that each element can take, of shape (S,), or the path of a table of them.
    axes : mapping of str to str
        The names of an array's axes, such as `{"Hr": "cell,receiver"}`. The names are "cell", "antenna", "receiver",
        "realisation", "path" (which is summed), "part" (real and imaginary) and "surface" (whose cells are joined).
        The index of a MATLAB cell array is its last axis. Other arrays' axes are worked out from their sizes.
    conjugate : bool or "all"
        Whether to conjugate Hr, Hd and a cascade, because they hold h and not hᴴ. It must be given if an array is found
        to be transposed. "all" conjugates G too, as for uplink channels.
    receivers : str
        Whether the receivers are the "rows" or the "columns" of Hr and Hd, if equal sizes leave that open.
    n_energy : int
        The number J of receivers, counted from the last, that harvest. Without it or the file's `n_info`, all decode.
    cells : int or tuple[int, int]
        The numbers of elements along x and y. By default they form one row.
    n_tiles : int
        Cut the surface into T tiles with the paper's codebook.
    n_modes : int
        The number of modes S that pre-selection keeps for those tiles.
    order : str
        How the elements are numbered: "C" (the default) if y runs fastest, or "F" if x does, as after MATLAB's `(:)`.

    Returns
    -------
    list of Problem or InputError
        One item for each realisation. One that is no valid problem is there as its error, so that it loses no other.

    Raises
    ------
    InputError
        If a file cannot be read, its variables or axes cannot be told, or no realisation is valid.

    Warns
    -----
    InputWarning
        If variables are left unused, or the axes were read in one of several possible ways.

    Examples
    --------
    Five realisations of 16 elements, 4 antennas and 2 receivers:

    >>> import irslib
    >>> import numpy as np
    >>> import tempfile
    >>> rng = np.random.default_rng(0)
    >>> shapes = {"G": (5, 16, 4), "Hr": (5, 2, 16), "Hd": (5, 2, 4)}
    >>> channels = {key: 1e-3 * np.exp(2j * np.pi * rng.random(shape)) for key, shape in shapes.items()}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/channels.npz", **channels)
    ...     problems = irslib.load_problems(f"{folder}/channels.npz", bits=1, sinr_db=10, noise_dbm=-80)
    >>> len(problems), problems[0].tiles.shape
    (5, (16, 2, 2, 4))
    """
    if not paths:
        raise checks.expected("paths", "at least one file", "none")
    return read_problems(paths, Options.of(options))[0]


def load_problem(path: PathLike, **overrides: Unpack[LoadKeywords]) -> Problem:
    """Read a file that holds one channel realisation as a problem.

    Parameters
    ----------
    path : str or os.PathLike
        A .mat or .npz file, with tile channels or per-element ones. `load_problems` describes both.
    **overrides : LoadKeywords
        Any keywords of `load_problems`. `sinr_db` (dB), `noise_dbm`, `harvest_dbm`, `max_power_dbm` (dBm) and
        `harvesters` replace the file's values, which may then be missing. The others say how to read the file.

    Returns
    -------
    Problem
        The problem, ready for `irslib.solve`.

    Raises
    ------
    InputError
        If the file is no valid problem, or holds several realisations.

    Examples
    --------
    >>> import irslib
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     irslib.save_problem(irslib.draw_problem(irslib.Scenario()), f"{folder}/problem.mat")
    ...     problem = irslib.load_problem(f"{folder}/problem.mat", sinr_db=20)
    >>> problem.n_tiles, problem.sinr.tolist()
    (8, [100.0, 100.0])
    """
    first, *others = load_problems(path, **overrides)
    if others or not isinstance(first, Problem):
        raise checks.expected(str(path), "one problem", f"{1 + len(others)} realisations: use load_problems")
    return first
