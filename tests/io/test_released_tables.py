"""Whatever table a release read correctly is still read. The releases' own readers judge generated tables."""

import json
import os
import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, release

COUNT = int(os.environ.get("IRSLIB_HEADERS", 400))  # of each kind of table

MAGNITUDES, DEGREES = np.array([0.85, 0.4, 0.7, 0.55]), np.array([-120.5, 15.25, 95, 170])
STATES = MAGNITUDES * np.exp(1j * np.radians(DEGREES))
INPUTS_W, OUTPUTS_W = np.array([1e-5, 1e-4, 1e-3, 1e-2]), np.array([1e-6, 2.5e-5, 5e-4, 6e-3])
LEVELS, AZIMUTHS, ELEVATIONS = np.array([-60, -70, -80, -90]), np.array([20, 55, 130, -75]), np.array([5, -15, 10, 30])
ANGLES = {"deg": AZIMUTHS, "": AZIMUTHS, "rad": np.radians(AZIMUTHS)}
HEIGHTS = {"deg": ELEVATIONS, "": ELEVATIONS, "rad": np.radians(ELEVATIONS)}

# Each column: its names, and its values in each unit.
INPUT = (
    "Pin|Input power|RF input|Power|Incident power|Level",
    {"dBm": 10 * np.log10(INPUTS_W) + 30, "mW": 1e3 * INPUTS_W},
)
PHASE = ("Phase|Reflection phase|Angle|arg", {"deg": DEGREES, "°": DEGREES, "": DEGREES, "rad": np.radians(DEGREES)})
LAYOUTS = {
    "harvester": [
        [INPUT, ("Pout|DC power|Output|Pdc|Harvested power", {"mW": 1e3 * OUTPUTS_W, "µW": 1e6 * OUTPUTS_W})],
        [INPUT, ("Efficiency|PCE|η|Conversion efficiency", {"%": 100 * OUTPUTS_W / INPUTS_W})],
        [
            INPUT,
            ("Vout|Output voltage|Vdc", {"V": np.sqrt(OUTPUTS_W * 1e3), "mV": np.sqrt(OUTPUTS_W * 1e9)}),
            ("Load|RL", {"ohm": [1000] * 4, "kΩ": [1] * 4}),
        ],
    ],
    "states": [
        [
            ("Magnitude|Amplitude|Mag|abs", {"": MAGNITUDES, "dB": 20 * np.log10(MAGNITUDES), "%": 100 * MAGNITUDES}),
            PHASE,
        ],
        [
            ("Bias|Length|Code", {"": [0, 2, 5, 9], "V": [0, 2, 5, 9]}),
            ("Loss", {"dB": -20 * np.log10(MAGNITUDES)}),
            PHASE,
        ],
        [("Re|Real", {"": STATES.real}), ("Im|Imag", {"": STATES.imag})],
        [("Gamma|S11|Var1|Z", {"": [f"{one:.12f}" for one in STATES]})],
    ],
    "paths": [
        [
            ("Phase", PHASE[1]),
            ("Power|Received power|Prx", {"dBm": LEVELS, "": LEVELS}),
            ("AoA az|Arrival azimuth", ANGLES),
            ("AoA el|Arrival elevation", HEIGHTS),
            ("AoD az|Departure azimuth", ANGLES),
            ("AoD el|Departure elevation", HEIGHTS),
        ]
    ],
}
LAYOUTS["paths"] += [
    [("User|UE|Receiver", {"": [1] * 4}), *LAYOUTS["paths"][0]],
    [LAYOUTS["paths"][0][0], ("Gain|Path gain", {"dB": LEVELS - 30}), *LAYOUTS["paths"][0][2:]],
]
TRUTH = {"harvester": [INPUTS_W, OUTPUTS_W], "states": STATES}
TRUTH["paths"] = [10 ** (LEVELS / 20 - 1.5) * STATES / MAGNITUDES, *[np.sin(np.radians(ELEVATIONS))] * 2]

REMARKS = (
    "multisine|this work|Powercast P2110|DMM|difference|V-pol|H-pol|V|meta-atom|de-embedded|CW|end-to-end|carrier|"
    "channel|measured|[12]|(Smith 2019)|(patch)|(a)|#2|2|16x16|4×4|2.45 GHz|at 915 MHz|@ 3 V|0dBm|3V|10k|25°C|30°|"
    "w/ matching|R&S|oblique|scan|rotation|deviation|ref. design|rev B|with LPF|for sample 7|under test|"
    "at room temperature|at the antenna|LHCP|TE|x-pol|1st|no. 3|Fig. 5b|v2|*|+|~|- Plot 0|: avg|(n=10)|linear pol|"
    "real board|time avg|doppler corrected|in air|per element|HSMS-2850|50 Ω|peak|RMS|K-band|mmWave|μ-strip|part"
)
STYLES = ("{} ({})", "{} [{}]", "{}_{}", "{} / {}", "{} in {}", "{} {}")

TITLES = (
    "Ray tracing output, 28 GHz|fc = 28 GHz|Paths from BS to RIS|Indoor factory, BS to RIS|Tx power 30 dBm|"
    "Received power of each path|Wireless InSite export, 60 GHz|Rectifier output, 915 MHz|Measured DC output power|"
    "Varactor cell, 5.8 GHz|Measured reflection phase|Reflection coefficient of the unit cell|Lab 3, 2024-03-02|"
    "Efficiency of our rectenna|Input sweep, load 1 kOhm|Amplitude and phase|Exported by MATLAB R2023b|Gain|"
    "Path gain and phase from Sionna RT|DC output against RF input|User 1|Note: angles in degrees|Load; 1000; ohm"
)
# Tables without a header, and the options that say what they hold.
BARE = {
    "harvester": [
        (
            [INPUT[1]["dBm"], 1e6 * OUTPUTS_W],
            {"input_column": 1, "output_column": 2, "input_unit": "dBm", "output_unit": "uW"},
        ),
        (
            [[1, 2, 3, 4], INPUTS_W, OUTPUTS_W],
            {"input_column": 2, "output_column": 3, "input_unit": "W", "output_unit": "W"},
        ),
    ],
    "states": [
        ([[f"{one:.12f}" for one in STATES]], {}),
        ([STATES.real, STATES.imag], {"columns": {"real": 1, "imaginary": 2}}),
        ([[0, 2, 5, 9], MAGNITUDES, DEGREES], {"columns": {"magnitude": 2, "phase": 3}}),
    ],
    "paths": [([DEGREES, [1e-8, 2e-8, 4e-8, 7e-8], LEVELS, AZIMUTHS, ELEVATIONS, AZIMUTHS, ELEVATIONS], {})],
}
# Columns that are logged beside those that are read, and their values.
LOGGED = (
    "Frequency shift (Hz)|Doppler (Hz)|Resonant frequency (GHz)|Temperature (°C)|Time (s)|Distance (m)|Rx distance (m)|"
    "Link length (m)|Tx gain (dBi)|Rx antenna gain (dBi)|Tx height (m)|Bounces|Cluster|Index|Run|Noise (dBm)|"
    "Group delay (ns)|Q factor|Loss tangent|VSWR|Capacitance (pF)|Current (mA)|Humidity (%)|Polarization angle (deg)|"
    "Phase error (deg)|Cable loss (dB)|Reflected power (dBm)|Source level (dBm)|Ripple (mV)|Frame time (ms)|Weight|"
    "Antenna efficiency (%)|Excess delay (ns)|BS height (m)|User speed (m/s)|Pin count|Bandwidth (MHz)|Step"
)
LOGGED_VALUES = ([3, 3, 3, 3], [1, 2, 3, 4], [0.31, 0.12, 0.77, 0.45], [12.5, -4.25, 7.75, 31.5])

READ = """
import json, pickle, sys, warnings
from pathlib import Path
import numpy as np
import irslib

warnings.simplefilter("ignore")
assert Path(irslib.__file__).is_relative_to(Path.cwd())

def numbers(path):
    kind = path.stem.partition("_")[0]
    try:
        found = getattr(irslib, "read_" + kind)(path, **json.loads(path.with_suffix(".json").read_text()))
    except (irslib.InputError, AttributeError, IndexError, TypeError) as error:
        return str(error)
    if kind == "paths":
        return [found[0].amplitude, found[0].arrival[:, 2], found[0].departure[:, 2]]
    return found if kind == "states" else [found.inputs_w, found.outputs_w]

pickle.dump({path.name: numbers(path) for path in Path(sys.argv[1]).glob("*.csv")}, sys.stdout.buffer)
"""


def read_by(package_folder, tables):
    command = [sys.executable, "-c", READ, tables]
    return pickle.loads(subprocess.run(command, cwd=package_folder, stdout=subprocess.PIPE, check=True).stdout)


def is_right(name, found):
    truth = TRUTH[name.partition("_")[0]]
    return np.shape(found) == np.shape(truth) and np.allclose(found, truth, rtol=1e-6, atol=0)


def plain_table(kind, rng, with_remark=False):
    """Return the names and the columns of a table."""
    layout, names, columns = rng.choice(LAYOUTS[kind]), [], []
    remarked = rng.randrange(len(layout))
    for place, (own_names, values) in enumerate(layout):
        name, unit = rng.choice(own_names.split("|")), rng.choice(list(values))
        if with_remark and place == remarked:
            # Alone, "ratio" is a unit. And the power of a transmitter is not what a rectifier receives.
            remark = rng.choice((REMARKS + "|ratio" * bool(unit) + "|Tx1" * (kind != "harvester")).split("|"))
            name = rng.choice(["{0} {1}", "{0} {1}", "{1} {0}"]).format(name, remark)
        names.append(rng.choice(STYLES).format(name, unit) if unit else name)
        columns.append(values[unit])
    return names, columns


def text_of(names, columns, delimiter=";"):
    return "\n".join(delimiter.join(map(str, cells)) for cells in (names, *zip(*columns, strict=True)) if cells)


def with_a_remark(kind, rng):
    return text_of(*plain_table(kind, rng, with_remark=True)), {}


def with_a_title(kind, rng):
    title = rng.choice(["# ", "% ", ""]) + rng.choice(TITLES.split("|")) + rng.choice(["\n", "\n\n"])
    delimiter = rng.choice(" ,;\t")
    if rng.random() < 0.7:
        columns, options = rng.choice(BARE[kind])
        return title + text_of([], columns, delimiter), options
    names, columns = plain_table(kind, rng)
    return title + text_of([name.replace(" ", "_") for name in names], columns, delimiter), {}


def with_a_logged_column(kind, rng):
    names, columns = plain_table(kind, rng)
    place = rng.randrange(len(names) + 1)
    names.insert(place, rng.choice(LOGGED.split("|")))
    columns.insert(place, rng.choice(LOGGED_VALUES))
    return text_of(names, columns), {}


@pytest.fixture(scope="module", params=[with_a_remark, with_a_title, with_a_logged_column])
def tables(request, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("tables"), random.Random(0)
    for kind, number in ((kind, number) for kind in LAYOUTS for number in range(COUNT)):
        text, options = request.param(kind, rng)
        (folder / f"{kind}_{number}.csv").write_text(text, "utf-8")
        (folder / f"{kind}_{number}.json").write_text(json.dumps(options))
    return folder, read_by(ROOT, folder)


@pytest.mark.parametrize("commit", ["a0064a6", "5972672"])
def test_what_a_release_read_correctly_is_read(commit, tables, tmp_path):
    folder, today = tables
    right = [name for name, found in read_by(release(commit, tmp_path), folder).items() if is_right(name, found)]
    lost = [
        f"{(folder / name).read_text('utf-8')[:150]!r} → {str(today[name]).rpartition('csv: ')[2]:.90}"
        for name in right
        if not is_right(name, today[name])
    ]
    assert len(right) > COUNT / 2 and not lost, f"{len(lost)} of {len(right)}:\n" + "\n".join(sorted(lost))
