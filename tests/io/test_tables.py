"""What the three table readers share: a name and a unit decide, and nothing is passed over in silence."""

import logging
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import SHARED, gaussian, needs_shared

from irslib import InputError, InputWarning, read_harvester, read_paths, read_states
from irslib.cli import main

pytestmark = pytest.mark.filterwarnings("error")
MAGNITUDES, DEGREES = np.array([0.85, 0.4, 0.7, 0.55]), np.array([-120.5, 15.25, 95, 170])
STATES = MAGNITUDES * np.exp(1j * np.radians(DEGREES))
INPUTS_DBM, OUTPUTS_MW = np.array([-20, -10, 0, 10]), np.array([0.001, 0.025, 0.5, 6])
COLUMNS = {
    "mag": MAGNITUDES,
    "sorted": np.sort(MAGNITUDES),
    "square": MAGNITUDES**2,
    "db": 20 * np.log10(MAGNITUDES),
    "deg": DEGREES,
    "rad": np.radians(DEGREES),
    "pi": DEGREES / 180,
    "re": STATES.real,
    "im": STATES.imag,
    "complex": [f"{one:.12f}" for one in STATES],
    "bias": [0, 2.5, 5, 12],
    "fixed": [30] * 4,
    "slow": [0, 0, 40, 40],
    "fast": [0, 6, 0, 6],
    "high_bit": [0, 0, 1, 1],
    "low_bit": [0, 1, 0, 1],
    "name": "abcd",
    "empty": [""] * 4,
    "dbm": INPUTS_DBM,
    "mw": OUTPUTS_MW,
    "uw": OUTPUTS_MW * 1e3,
    "percent": 100 * OUTPUTS_MW / 10 ** (INPUTS_DBM / 10),
    "level": [-60, -70, -80, -90],
    "el": [5, -5, 10, 0],
    "loss": [90, 100, 110, 120],
    "linear_loss": [1e9, 1e10, 1e11, 1e12],
    "amplitude": 10 ** -np.array([4.5, 5, 5.5, 6]),
    "gain": [f"{one:.12e}" for one in 10 ** -np.array([4.5, 5, 5.5, 6]) * STATES / MAGNITUDES],
    "volts": np.sqrt(OUTPUTS_MW),  # across 1 kΩ
    "amperes": np.sqrt(OUTPUTS_MW) / 1e3,
}
RAY_NAMES, RAY_COLUMNS = "phase;power;aoa_az;aoa_el;aod_az;aod_el", "deg level slow el fixed el"


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="table.csv"):
    Path(name).write_text(text, "utf-8")
    return name


def table(header, columns, delimiter=";", below="", name="table.csv"):
    rows = zip(*(COLUMNS[key] for key in columns.split()), strict=True)
    lines = [header, *(";".join(map(str, row)) for row in rows), below]
    return saved("\n".join(lines).replace(";", delimiter), name)


def assert_the_curve(curve):
    np.testing.assert_allclose([curve.inputs_w, curve.outputs_w], [10 ** (INPUTS_DBM / 10 - 3), OUTPUTS_MW / 1e3])


def assert_the_paths(links):
    (paths,) = links
    np.testing.assert_allclose(paths.amplitude, 10 ** ((np.array(COLUMNS["level"]) - 30) / 20) * STATES / MAGNITUDES)
    np.testing.assert_allclose(np.degrees(np.arcsin(paths.departure[:, 2])), COLUMNS["el"], atol=1e-9)


@pytest.mark.parametrize("delimiter", [";", "\t"])
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("|Γ|²;Phase (×π rad)", "square pi"),
        ("Magnitude squared;Phase/pi", "square pi"),
        ("|S11|^2 (dB);Phase (π)", "db pi"),
        (r"$|S_{11}|$ (dB);$\angle S_{11}$ ($^\circ$)", "db deg"),
        (r"Re{\Gamma};Im{\Gamma}", "re im"),
        ("20*log10(abs(S11));Unwrapped phase at 28 GHz (deg)", "db deg"),
        ("Phi [deg];Phase [deg];dB(S(Port1:1,Port1:1)) [];cang_rad(S(Port1:1,Port1:1)) [rad]", "fixed fixed db rad"),
        ("re(S(1,1)) [] - Freq='28GHz';im(S(1,1)) [] - Freq='28GHz'", "re im"),
        ('#"C / pF";"S1,1 [Magnitude in dB]";"S1,1 [Phase in Degrees]"\n#-----', "bias db deg"),
        ("!Analyser 7, 1 2 2020\nBEGIN CH1_DATA\nBias(V);S11 Log Mag(dB);S11(DEG)", "bias db deg"),
        ("Spannung (V);Betrag;Phasenwinkel in Grad", "bias mag deg"),
        ("Mag;Theta (deg);Phi (deg)", "mag fixed deg"),
        ("V1;V2;Mag;Phase", "slow fast mag deg"),
        ("Left;Right;Mag;Phase", "high_bit low_bit mag deg"),
        ("Bias (V);Temp (°C);Mag;Phase", "bias slow mag deg"),
        ("#;Mag;Phase;Notes", "bias mag deg empty"),
        (";Mag;Notes;Phase;Notes", "bias mag empty deg empty"),
        ("Bias;Reflection;Reflection\n;magnitude;phase\nV;dB;deg", "bias db deg"),
        ('"Magnitude\n(dB)";"Phase\n(deg)"', "db deg"),
        ("Magnitude\n(dB);Phase\n(deg)", "db deg"),
        ("Bias (V);Magnitude\nPhase (deg)", "bias mag deg"),
    ],
)
def test_headers_of_states_that_are_understood(header, columns, delimiter):
    np.testing.assert_allclose(read_states(table(header, columns, delimiter)), STATES)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (r"$P_\mathrm{in}$ [dBm];$P_{out}$ [$\mu$W]", "dbm uw"),
        ("Pin (dBm);Pout (m W)", "dbm mw"),
        ("Pin (dBm);Pout (ÂµW)", "dbm uw"),
        ("inputPowerDbm;P2110B output at 1 kΩ load / mW", "dbm mw"),
        ("Eingangsleistung (dBm);Ausgangsleistung (µW)", "dbm uw"),
        ("Power (dBm);RF-to-DC efficiency @ 915 MHz [%]", "dbm percent"),
        ("Input (V);Input (dBm);Output (mW);Output file;DC gain (dB)", "bias dbm mw name db"),
        ("Input;Output\npower;power\n(dBm);(mW)", "dbm mw"),
        ("Pin (dBm)\nPout (mW)", "dbm mw"),
        ("Input and output\nSpan (MHz);Power (dBm)\nCarrier;915;MHz\nRun;2024;25\nPin (dBm);Pout (mW)", "dbm mw"),
    ],
)
def test_headers_of_harvesters_that_are_understood(header, columns):
    assert_the_curve(read_harvester(table(header, columns, "\t")))


@pytest.mark.parametrize(
    ("read", "header", "columns", "part"),
    [
        (read_states, "|S11|2;Phase", "square deg", "2"),
        (read_states, "1 - |S11|;Phase", "mag deg", "1 -"),
        (read_states, "Magnitude;-Phase (deg)", "mag deg", "-"),
        (read_states, "Magnitude;Phase (2π rad)", "mag pi", "2 π"),
        (read_states, "Magnitude;Phase (0.1 deg)", "mag deg", "0.1"),
        (read_states, "Magnitude;Phase\n-;(mrad)", "mag deg", "mrad"),
        (read_harvester, "Pin (dBm);Pout (?W)", "dbm uw", "?"),
        (read_harvester, "Pin (dBm);Pout m W", "dbm mw", "m"),
        (read_harvester, "Pin (dBm);Pout (10^-3 W)", "dbm mw", "10 ^-3"),
        (read_harvester, "Pin (dBm);Pout x1000 (W)", "dbm mw", "x1000"),
        (read_harvester, "Pin (dBm);Pout (kW)", "dbm mw", "kw"),
    ],
)
def test_what_rescales_a_unit_is_refused_by_name(read, header, columns, part):
    with pytest.raises(InputError, match=f"the part '{re.escape(part)}' of this header.*state the column.*its unit"):
        read(table(header, columns))


@pytest.mark.parametrize(
    ("header", "columns", "words"),
    [
        ("Pin (dBm);Pout multisine (mW)", "dbm mw", "multisine"),
        ("CW input (dBm);Efficiency this work (%)", "dbm percent", "cw.*this work"),
        ("Pin (dBm);Powercast P2110 efficiency (%)", "dbm percent", "powercast"),
        ("Pin at generator (dBm);Pout (mW)", "dbm mw", "generator"),
        ("Mag;Phase lag (deg)", "mag deg", "lag"),
        ("Mag;Phase V-pol (deg)", "mag deg", "v"),
        ("Meta-atom amplitude;Phase difference (deg)", "mag deg", "difference.*meta atom"),
        ("Magnitude (Np);Phase", "mag deg", "np"),
        ("Var1", "complex", "var"),
        (RAY_NAMES.replace("aoa_az", "aoa_az_gon"), RAY_COLUMNS, "gon"),
    ],
)
def test_other_words_give_one_warning_that_says_how_the_column_was_read(header, columns, words):
    file = table(header, columns)
    with pytest.warns(InputWarning, match=f"read the .* from .*'{words}' is passed over.*state the column") as told:
        if "dbm" in columns:
            assert_the_curve(read_harvester(file))
        elif "el" in columns:
            assert_the_paths(read_paths(file))
        else:
            np.testing.assert_allclose(read_states(file), STATES)
    assert len(told) == 1


def test_a_stated_column_or_unit_gives_no_warning():
    file = table("Pin (dBm);Pout multisine (mW)", "dbm mw")
    assert_the_curve(read_harvester(file, output_column=2))
    assert_the_curve(read_harvester(file, output_unit="mW"))


def test_a_remark_can_say_which_power_a_column_holds():
    assert_the_curve(read_harvester(table("Power at source (dBm);Power at diode (dBm);Pdc (mW)", "bias dbm mw")))
    with pytest.raises(InputError, match="no power at the rectifier's input among Power at transmitter"):
        read_harvester(table("Power at transmitter (dBm);Pdc (mW)", "dbm mw"))


def test_a_voltage_and_a_current_give_the_power():
    curve = read_harvester(saved("Pin (dBm),Iin (mA) supply,Vout (V),Iout (µA)\n0,9,0.5,200\n10,9,2,1500"))
    assert curve.outputs_w == pytest.approx((1e-4, 3e-3))


@pytest.mark.parametrize("names", ["Length (mm);Width (mm)", "L (mm);W (mm)", "Slot;Stub"])
def test_states_may_form_a_grid_over_what_sets_them(names):
    with pytest.warns(InputWarning, match="every row is taken as a state"):
        np.testing.assert_allclose(read_states(table(f"{names};Mag;Phase", "slow fast mag deg")), STATES)


def test_another_phase_is_no_condition_beside_the_stated_one():
    file = table("size;co;fase_co_deg;fase_x_deg", "bias mag deg el")
    np.testing.assert_allclose(read_states(file, columns={"magnitude": 2, "phase": 3}), STATES)


def test_states_side_by_side_are_told_to_be_stacked():
    with pytest.raises(InputError, match="side by side in columns need a row each"):
        read_states(saved("f (GHz),Mag 0,Phase 0,Mag 1,Phase 1\n5,1,20,1,190\n6,1,9,1,170"), where={"f": 5})


@pytest.mark.parametrize(
    ("read", "header", "columns", "told", "stated"),
    [
        (read_states, "Mag;Phase (deg)", "mag rad", "look like radians", {"units": {"phase": "deg"}}),
        (read_harvester, "Pin (dBm);Pout (µW)", "sorted mw", "look linear", {"input_unit": "dBm"}),
        (
            read_paths,
            RAY_NAMES.replace("power", "gain (dB)"),
            "deg mag slow el fixed el",
            "look linear",
            {"units": {"power": "dB"}},
        ),
        (
            read_paths,
            "phase;power;phi_r;theta_r;phi_t;theta_t",
            "deg level rad mag rad mag",
            "look like radians",
            {"units": {"arrival azimuth": "deg"}},
        ),
    ],
)
def test_values_that_contradict_the_reading_are_told_unless_the_unit_is_stated(read, header, columns, told, stated):
    with pytest.warns(InputWarning, match=told):
        read(table(header, columns))
    read("table.csv", **stated)


def test_gains_without_a_unit_that_cannot_be_decibels_are_linear():
    with pytest.warns(InputWarning, match=r"'gain' \(linear\)"):
        (paths,) = read_paths(table(RAY_NAMES.replace("power", "gain"), RAY_COLUMNS.replace("level", "square")))
    np.testing.assert_allclose(paths.amplitude, STATES)


def test_paths_may_have_a_real_and_an_imaginary_part():
    file = table(RAY_NAMES.replace("phase;power", "Re(gain);Im(gain)"), RAY_COLUMNS.replace("deg level", "re im"))
    np.testing.assert_allclose(read_paths(file)[0].amplitude, STATES)


@pytest.mark.parametrize(
    ("name", "column", "unit"),
    [
        ("|h|", "amplitude", None),
        ("Path loss (linear)", "linear_loss", None),
        ("Voltage gain", "amplitude", "amplitude"),
        ("gain", "amplitude", "amplitude"),
        ("Attenuation", "loss", "dB loss"),
        ("gain (dB)", "loss", "dB loss"),
    ],
)
def test_a_paths_strength_may_be_an_amplitude_or_a_loss(name, column, unit):
    file = table(RAY_NAMES.replace("power", name), RAY_COLUMNS.replace("level", column))
    assert_the_paths(read_paths(file, **({"columns": {"power": 2}, "units": {"power": unit}} if unit else {})))


def test_paths_that_amplify_are_doubted():
    with pytest.warns(InputWarning, match="more power than was sent.*'dB loss'"):
        read_paths(table(RAY_NAMES.replace("power", "gain_db"), RAY_COLUMNS.replace("level", "loss")))


@pytest.mark.parametrize("name", ["a", "gain", "Amplitude", "Path coefficient"])
def test_paths_may_have_one_complex_column(name):
    assert_the_paths(
        read_paths(table(RAY_NAMES.replace("phase;power", name), RAY_COLUMNS.replace("deg level", "gain")))
    )


@pytest.mark.parametrize("name", ["Iout (A)", "I_dc [A]", "current_a", "Load current (A)", "I (A)"])
def test_a_current_may_be_in_amperes(name):
    assert_the_curve(read_harvester(table(f"Pin (dBm);Vout (V);{name}", "dbm volts amperes")))


@pytest.mark.parametrize(
    ("header", "columns", "told"),
    [
        ("Pin (dBm);Antenna efficiency (%);Vout (V);Iout (A)", "dbm fixed volts amperes", "Vout .* another output"),
        ("Pin (dBm);Pout (dBm)", "dbm mw", "over ten times their input"),
    ],
)
def test_an_output_that_the_table_contradicts_is_doubted(header, columns, told):
    with pytest.warns(InputWarning, match=told):
        read_harvester(table(header, columns))


def test_a_result_that_is_named_like_a_condition_gives_a_warning():
    with pytest.warns(InputWarning, match="although 'Frequency shift"):
        assert_the_paths(read_paths(table(f"{RAY_NAMES};Frequency shift (Hz)", f"{RAY_COLUMNS} el")))
    with pytest.warns(InputWarning, match="although 'Frequency"):
        assert_the_curve(read_harvester(table("Pin (dBm);Pout (mW);Frequency (MHz)", "dbm mw bias")))
    with pytest.warns(InputWarning, match="although 'Resonant"):
        found = read_states(table("Bias (V);Resonant frequency (GHz);Mag;Phase", "bias sorted mag deg"))
    np.testing.assert_allclose(found, STATES)
    with pytest.raises(InputError, match="one frequency"):  # a sweep of one state
        read_states(table("Carrier frequency (GHz);Mag;Phase", "sorted mag deg"))


def test_a_receivers_position_tells_its_link():
    links = read_paths(table(f"rx_x;rx_y;rx_z;{RAY_NAMES}", f"fixed slow fixed {RAY_COLUMNS}"))
    assert [len(link.amplitude) for link in links] == [2, 2]


def test_a_loss_tangent_is_no_magnitude():
    np.testing.assert_allclose(read_states(table("Loss tangent;Mag;Phase", "sorted mag deg")), STATES)


def test_numbered_columns_need_no_header_that_fits():
    stated = {"input_column": 1, "output_column": 2, "input_unit": "dBm", "output_unit": "mW"}
    with pytest.warns(InputWarning, match="does not fit the 2 columns"):
        assert_the_curve(read_harvester(table("RF input;DC output", "dbm mw", " "), **stated))
    with pytest.raises(InputError, match="decimal commas"):
        read_harvester(saved("Pin,Pout\n-20,5,0,25\n-10,5,0,75"), **stated)


def test_a_column_that_may_number_the_links_is_named():
    file = table(f"node;{RAY_NAMES}", f"slow {RAY_COLUMNS}")
    with pytest.warns(InputWarning, match="one link, although 'node' sorts them into groups"):
        assert_the_paths(read_paths(file))
    assert [len(read_paths(file, columns={"link": name})) for name in ("node", None)] == [2, 1]
    with pytest.warns(InputWarning, match="'equipment' is passed over"):
        assert len(read_paths(table(f"User equipment;{RAY_NAMES}", f"slow {RAY_COLUMNS}"))) == 2


@needs_shared
@pytest.mark.filterwarnings("ignore::irslib.InputWarning")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("harvester_harmless_word", [3.795e-6, 28e-6, 139.1e-6, 520e-6]),
        ("harvester_remark_names_column", [4e-6, 28e-6, 140e-6, 520e-6]),
        ("harvester_voltage_and_current", [27.5e-6, 138e-6, 528e-6, 1848e-6]),
        ("paths_harmless_word", [1.995e-4, 3.162e-5]),
        ("paths_linear_gain", [2e-4, 3e-5, 1e-5]),
        ("paths_complex_gain", [abs(1.5e-4 + 1.3e-4j), abs(1e-5 + 2.8e-5j)]),
    ],
)
def test_the_shared_tables(name, expected):
    file = SHARED / "reference" / "tables" / f"{name}.csv"
    with warnings.catch_warnings(action="ignore"):
        found = abs(read_paths(file)[0].amplitude) if name.startswith("paths") else read_harvester(file).outputs_w
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_stated_columns_and_units_replace_the_header():
    file = table("Module;Déphasage (tours/2)", "square pi")
    stated = {"columns": {"magnitude": "module", "phase": 2}, "units": {"magnitude": "squared", "phase": "pi"}}
    np.testing.assert_allclose(read_states(file, **stated), STATES)
    with pytest.raises(InputError, match="Déphasage.*could be either"):
        read_states(file, columns=stated["columns"])
    with pytest.raises(InputError, match="did you mean 'phase'"):
        read_states(file, units={"phas": "deg"})
    with pytest.raises(InputError, match="a unit of the phase.*found 'dB'"):
        read_states(file, columns=stated["columns"], units={"phase": "db"})

    file = table("Sortie (mW);Pin (dBm);Pout (mikro-?W)", "mw dbm uw")
    assert_the_curve(read_harvester(file, output_column="sortie"))
    assert_the_curve(read_harvester(file, output_column=3, output_unit="µW"))
    with pytest.raises(InputError, match="makes its unit unclear"):
        read_harvester(file, output_column=3)

    file = table(RAY_NAMES.replace("phase;power", "phase (?);Pegel"), RAY_COLUMNS.replace("deg", "rad"))
    assert_the_paths(read_paths(file, columns={"power": "Pegel"}, units={"phase": "rad"}))


def test_a_sign_in_a_cell_must_fit_the_unit():
    with pytest.raises(InputError, match="line 3, Phase .rad.: expected a number in rad, found '3°'"):
        read_states(saved("Mag,Phase (rad)\n1,0\n1,3°"))


def test_each_reader_says_what_it_has_read(caplog):
    curve = read_harvester(table("Board;Pin (dBm);Pout (µW)", "fixed dbm uw"))
    assert (
        curve.source == "4 rows: RF input from 'Pin (dBm)' in dBm, DC output from 'Pout (µW)' in uW; not used: 'Board'"
    )
    (paths,) = read_paths(table(RAY_NAMES, RAY_COLUMNS))
    assert paths.source.startswith("4 rows: phase from 'phase' in deg, power from 'power' in dBm, arrival azimuth from")
    with caplog.at_level(logging.INFO, "irslib"):
        read_states(table("S11 (dB);Phase", "db deg"))
    assert caplog.messages == ["read table.csv, 4 rows: phase from 'Phase' in deg, magnitude from 'S11 (dB)' in dB"]


@pytest.mark.parametrize(
    ("header", "columns"), [("Phase", "deg"), ("Name;Phase", "name deg"), ("DAC;Phase", "bias deg")]
)
def test_phases_alone_are_a_lossless_cell(header, columns):
    with pytest.warns(InputWarning, match="taken as lossless"):
        np.testing.assert_allclose(read_states(table(header, columns, ",")), STATES / MAGNITUDES)


@pytest.mark.parametrize(("name", "column"), [("Module", "mag"), ("Niveau", "db"), ("Power (%)", "percent")])
def test_a_cell_is_not_lossless_because_its_magnitudes_were_not_understood(name, column):
    file = table(f"{name};Phase (deg)", f"{column} deg")
    with pytest.raises(InputError, match=f"{re.escape(name)}: this header is not understood.*magnitude=none"):
        read_states(file)
    np.testing.assert_allclose(read_states(file, columns={"magnitude": None}), STATES / MAGNITUDES)


def test_a_constant_angle_is_not_the_phase():
    for header, columns in (("Theta (deg);Mag", "fixed mag"), ("Bias;Phase (deg)", "bias fixed")):
        with pytest.raises(InputError, match="columns: expected"):
            read_states(table(header, columns))
    with pytest.warns(InputWarning, match="differ only in magnitude"):
        np.testing.assert_allclose(abs(read_states(table("Mag;Phase (deg)", "mag fixed"))), MAGNITUDES)


def test_the_magnitude_of_one_port_does_not_go_with_the_phase_of_another():
    with pytest.raises(InputError, match="one set of states"):
        read_states(table("|S21|;Phase S11 (deg)", "mag deg"))


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("gamma\n0.5\n-1\n0.25-0.5i", [0.5, -1, 0.25 - 0.5j]),
        ("i\n-1\n-i\n1", [1j, -1, -1j, 1]),
        ("S11\n0,5\n0,25i\n-0,75", [0.5, 0.25j, -0.75]),
        ("Run,2024,25\nn,gamma\n0,1\n1,0.5i", [1, 0.5j]),
        ("n gamma\n0 0.5+0.5i\n1 0.25i", [0.5 + 0.5j, 0.25j]),
        ("Run 2, measured\n0,5+0,5i\n0,25i", [0.5 + 0.5j, 0.25j]),
        ("i,gamma\n0,1\n1,j\n2,-0.5", [1, 1j, -0.5]),
        ("0.9+0j # reference\n0.8j\n-0.8+0.1j", [0.9, 0.8j, -0.8 + 0.1j]),
        ("gamma,note\n0.9+0j\n0.8j,remeasured\n-0.8+0.1j", [0.9, 0.8j, -0.8 + 0.1j]),
        ("state,re,im\nEN,1,0\n!EN,0,1", [1, 1j]),
        ("state,re,im\nh,1,0\ni,0,1\nj,-1,0", [1, 1j, -1]),
    ],
)
def test_no_complex_number_is_lost(text, states):
    np.testing.assert_allclose(read_states(saved(text)), states)


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("Theta [deg]", "slow"),
        ("Incidence", "slow"),
        ("Oven;Bias (V)", "slow fast"),
        ("Pol;State", "slow name"),
        ("Temp (C);V", "slow fast"),
        ("Sample no;State", "slow fast"),
    ],
)
def test_states_of_several_conditions_need_a_filter(names, columns):
    file, condition = table(f"{names};Mag;Phase", f"{columns} mag deg"), names.split(";")[0]
    with pytest.raises(InputError, match=re.escape(f"found 2 (0, 40): choose one, as with --where '{condition}=0'")):
        read_states(file)
    np.testing.assert_allclose(read_states(file, where={re.sub(r" [(\[].*", "", condition): 40}), STATES[2:])


def test_states_in_blocks_under_titles_are_refused():
    with pytest.raises(InputError, match="line 4: expected the rows of one condition"):
        read_states(saved("Bias,Mag,Phase\n0,1,20\n5,1,190\n# tilted\n0,1,50\n5,1,200"))


@pytest.mark.parametrize(("names", "columns"), [("f (GHz)", "slow"), ("snapshot", "slow"), ("car;path", "slow fast")])
def test_paths_of_several_conditions_need_a_filter(names, columns):
    file, condition = table(f"{names};{RAY_NAMES}", f"{columns} {RAY_COLUMNS}"), names.split(";")[0]
    with pytest.raises(InputError, match=f"{re.escape(condition)}: expected one value in each link"):
        read_paths(file)
    np.testing.assert_allclose(np.angle(read_paths(file, where={condition: 40})[0].amplitude, True), DEGREES[2:])


@pytest.mark.parametrize(
    ("labels", "row"),
    [("name", "Mean;0.6;12"), ("name", "Moyenne;0.625;39.9"), ("name", "Max;0.85;170"), ("bias", ";0.625;39.94")],
)
def test_a_summary_is_no_state(labels, row):
    with pytest.raises(InputError, match=f"line 6: expected data, found the row '{row.split(';')[0]}'"):
        read_states(table("State;Mag;Phase", f"{labels} mag deg", below=row))


@pytest.mark.parametrize(
    "text",
    [
        "state,real,imag\nA,1,0\nB,0,1\nC,-1,0\nD,0,-1\noff,0,0",
        "state,mag,phase (deg)\nlow,0.9,0\nhigh,0.7,180\nmid,0.8,90",
        "V,mag,phase (deg),detector\n0,0.9,0,avg\n2,0.5,70,avg\n4,0.4,20,peak\n9,0.3,190,peak",
    ],
)
def test_a_row_that_may_be_a_summary_by_chance_is_read(text):
    with pytest.warns(InputWarning, match="read as data, although it may summarise others"):
        assert len(read_states(saved(text))) == text.count("\n")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Pin_dBm Pout_mW # measured\n-20 0.001\n-10 0.025\n0 0.5\n10 6", {}),
        ("Pin_dBm Pout_mW Ambient temperature\n-20 0.001 23\n-10 0.025 23\n0 0.5 23\n10 6 23", {}),
        ("Pin_dBm,Pout_mW\n-20,0.001,i\n-10,0.025,ii\n0,0.5,iii\n10,6,iv", {"output_column": "poutmw"}),
        ("-20,0.001\n-10,0.025\n0,0.5\n10,6,saturated", {"input_unit": "dB m", "output_unit": "mW"}),
    ],
)
def test_notes_beside_a_table_change_nothing(text, options):
    assert_the_curve(read_harvester(saved(text), **options))


@pytest.mark.parametrize("header", ["Pin (dBm),Pout (mW)\n4", "Pin (dBm),Pout (mW)"])
@pytest.mark.parametrize("between", ["PIN [dBm],POUT [mW]", "(dBm),(mW)"])
def test_a_count_or_a_restated_header_is_passed_over(header, between):
    with pytest.warns(InputWarning, match="not read as data"):
        assert_the_curve(read_harvester(saved(f"{header}\n-20,0.001\n-10,0.025\n{between}\n0,0.5\n10,6")))


def test_a_named_part_may_set_the_state_beside_the_bias():
    with pytest.warns(InputWarning, match="grid over 'Stub'"):
        assert len(read_states(saved("Bias (V),Stub,mag,phase\n0,A,1,20\n0,B,1,90\n5,A,1,170\n5,B,1,250"))) == 4


@pytest.mark.parametrize("title", ["Tx-RIS link", "# Receiver set: floor", "### Paths"])
def test_a_title_above_paths_is_no_other_format(title):
    assert_the_paths(read_paths(table(title, RAY_COLUMNS.replace("deg", "deg bias"), " ", below="###")))


def test_a_first_row_of_0_1_2_is_data_where_the_rows_are_counted():
    options = {"input_column": 2, "output_column": 3, "input_unit": "mW", "output_unit": "uW"}
    assert read_harvester(saved("0,1,2\n1,2,3\n2,4,5"), **options).inputs_w == (1e-3, 2e-3, 4e-3)


def test_a_state_may_be_called_max_or_lie_between_two_others():
    assert len(read_states(saved("Name,Mag,Phase\nmin,0.9,0\nmid,0.5,100\nmax,0.8,200"))) == 3
    assert len(read_states(saved("Name,Mag,Phase\na,1,0\nb,1,180\nc,1,90"))) == 3


@pytest.mark.parametrize(
    "line",
    ["end of sweep", "# 15;7", "n/a;n/a", "Pin (dBm);Pout (mW)", "2024-03-02;14:22:05", "2.45GHz;10kOhm", "Status;n/a"],
)
def test_a_line_that_is_no_data_is_reported(line):
    with pytest.warns(InputWarning, match=re.escape(f"not read as data: line 6 ('{line.replace(';', ' ')}')")):
        assert_the_curve(read_harvester(table("Pin (dBm);Pout (mW)", "dbm mw", below=line)))


def test_a_failed_first_reading_is_not_taken_for_a_part_of_the_header():
    with pytest.warns(InputWarning, match="not read as data: line 2"):
        np.testing.assert_allclose(read_states(table("Mag;Phase\nNaN;NaN", "mag deg")), STATES)
    with pytest.raises(InputError, match="line 2, Phase: expected a number, found 'NaN'"):
        read_states(table("Name;Mag;Phase\noff;NaN;NaN", "name mag deg"))


@pytest.mark.parametrize(
    ("below", "message"),
    [
        ("Pin (dBm);Pout (µW)\n12;7000", "line 6: expected one table"),
        ("12 dBm;7 mW", "line 6, Pin .dBm.: expected a number"),
        ("12;7;9", "line 6: expected 2 values.*give each column its name"),
    ],
)
def test_a_line_that_would_be_misread_is_refused(below, message):
    with pytest.raises(InputError, match=message):
        read_harvester(table("Pin (dBm);Pout (mW)", "dbm mw", "\t", below))


@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (f"#;{RAY_NAMES};notes", f"bias {RAY_COLUMNS} empty"),
        (f"{RAY_NAMES};los", f"{RAY_COLUMNS} empty"),
        (f"Run 12 of 20\nnotes;{RAY_NAMES}", f"empty {RAY_COLUMNS}"),
        (RAY_NAMES.replace("power", "notes;power"), RAY_COLUMNS.replace("level", "empty level")),
    ],
)
def test_an_empty_column_shifts_nothing(header, columns, delimiter):
    assert_the_paths(read_paths(table(header, columns, delimiter)))


def test_spaces_cannot_show_an_empty_cell():
    with pytest.raises(InputError, match="line 3: expected 4 numbers.*spaces cannot show"):
        read_states(saved("bias mag phase(deg) current\n0 0.9 10 0.2\n 0.5 0.7 0.3"))
    assert len(read_states(saved("mag phase(deg) notes\n0.9 10 first try\n0.5 170"))) == 2


def test_a_short_row_lacks_its_last_cell_unless_its_values_have_shifted():
    text = "Pin_dBm Pout_mW Temp_C\n-20 0.001 25\n-10 {}\n0 0.5 26\n10 6"
    with pytest.warns(InputWarning, match="such as line 3, are taken to lack 'Temp_C'"):
        assert_the_curve(read_harvester(saved(text.format(0.025))))
    with pytest.raises(InputError, match="line 3: expected 3 numbers"):
        read_harvester(saved(text.format(25.5)))


@pytest.mark.parametrize("title", ["Power,on", "Board 3 phase two", "Units: dBm, deg"])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_a_title_above_paths_is_no_header(title, delimiter):
    assert_the_paths(read_paths(table(title, RAY_COLUMNS.replace("deg", "deg bias"), delimiter)))


def test_numbers_directly_above_the_data_are_reported():
    with pytest.warns(InputWarning, match="line 1 .'Board 3 phase 2'"):
        assert_the_paths(read_paths(table("Board 3 phase 2", RAY_COLUMNS.replace("deg", "deg bias"), " ")))


def test_a_digitisers_curves_may_be_named_by_numbers():
    file = table("868;;915;\nX;Y;X;Y", "dbm uw dbm mw", ",")
    assert_the_curve(read_harvester(file, curve="915", input_unit="dBm", output_unit="mW"))


def test_each_link_may_repeat_the_header():
    link = f"{RAY_NAMES}\n10;-60;20;5;200;-5\n"
    assert [len(paths.amplitude) for paths in read_paths(saved(f"{link}<ue>\n{link}<ue>"))] == [1, 1, 0]


def workbook(results, is_computed=False):
    """Two states and two more as formulas, whose stored `results` are written as other libraries write them."""
    book = openpyxl.Workbook()
    for row in [("Mag", "Phase (deg)"), (0.8, -180), (0.6, 45), ("=A2", "=B2+180"), ("=A3", "=B3+180")]:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = not is_computed
    book.save("plain.xlsx")
    stored = iter(results)
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("book.xlsx", "w") as changed:
        for name in plain.namelist():
            text = plain.read(name).decode()
            changed.writestr(name, re.sub("<v ?/>|<v></v>", lambda _: f"<v>{next(stored)}</v>", text))
    return "book.xlsx"


@pytest.mark.parametrize("result", ["", 0])
def test_formulas_that_were_never_computed_are_refused(result):
    with pytest.raises(InputError, match=r"cell B4.*the formula '=B2\+180', which was never computed"):
        read_states(workbook([result] * 4))


def states_and_formulas(below=(), on_another_sheet=()):
    book = openpyxl.Workbook()
    for row in [("Mag", "Phase (deg)"), *zip(MAGNITUDES, DEGREES, strict=True), *below]:
        book.active.append(row)
    other = book.create_sheet("Derived")
    for row in on_another_sheet:
        other.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize("row", [("=AVERAGE(A2:A5)", "=AVERAGE(B2:B5)"), ("Span", "=MAX($B$2:$B$5)-MIN(B:B)")])
def test_an_uncomputed_summary_below_the_data_is_left_out(row):
    with pytest.warns(InputWarning, match="not read as data: line 6"):
        np.testing.assert_allclose(read_states(states_and_formulas(below=[row])), STATES)


def test_a_row_with_a_number_beside_an_uncomputed_formula_does_not_vanish():
    with pytest.raises(InputError, match="cell B6.*never computed"):
        read_states(states_and_formulas(below=[(0.5, "=AVERAGE(B2:B5)")]))


def test_a_second_sheet_of_uncomputed_formulas_is_passed_over():
    file = states_and_formulas(on_another_sheet=[(row, f"=Sheet!A{row}^2") for row in range(2, 6)])
    with pytest.warns(InputWarning, match="the sheet Sheet is read, since the formulas in Derived"):
        np.testing.assert_allclose(read_states(file), STATES)
    np.testing.assert_allclose(read_states(file, sheet="Sheet"), STATES)


def test_a_computed_formula_may_be_zero():
    results, states = [0.8, 0, 0.6, 225], [0.8, 0.6, 0.8, 0.6] * np.exp(1j * np.radians([-180, 45, 0, 225]))
    np.testing.assert_allclose(read_states(workbook(results, is_computed=True)), states)
    with pytest.warns(InputWarning, match="Sheet!B4, have the result 0"):
        np.testing.assert_allclose(read_states(workbook(results)), states)


@pytest.mark.parametrize("read", [read_states, read_harvester, read_paths])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("cell.S2P", "1 0.9 10 0.1 0 0.1 0 0.9 10"),
        ("cell.s16p", "1 0.9 10"),
        ("cell.txt", "! bias 3 V\n#  hz  S  RI  R 50.0\n1e9 0.9 0.1\n2e9 0.8 0.2"),
        ("cell.csv", "[Version] 2.1\n#\n1 0.9 10"),
    ],
)
def test_a_touchstone_file_is_named(read, name, text):
    with pytest.raises(InputError, match='Touchstone file.*"Touchstone files" in docs/formats.md'):
        read(saved(text, name))


def test_a_commented_header_is_no_touchstone_file():
    assert len(read_states(saved("# dB deg\n-1 0\n-2 170"))) == 2


def test_too_many_states_are_refused_before_they_are_read():
    file = saved("set,mag,phase (deg)\n1,1,0\n1,1,90\n" + "2,1,0\n" * 140_000 + '"' + "x" * 200_000)
    with pytest.raises(InputError, match="at most 65,536, found more than"):  # and not the damaged last line
        read_states(file)
    saved(Path(file).read_text().partition('"')[0])
    np.testing.assert_allclose(read_states(file, where={"set": 1}), [1, 1j], atol=1e-12)


def test_the_command_filters_and_reports_both_tables(capsys):
    rng = np.random.default_rng(0)
    np.savez("c.npz", G=gaussian(rng, 5, 3), Hr=gaussian(rng, 2, 5), sinr_db=10, noise_dbm=-90)
    table("Theta (deg);Module;Phase (?)", "slow mag rad", name="states.csv")
    table("Board;Pin (dBm);Pout (mW)", "slow dbm mw", name="curve.csv")
    command = ["solve", "c.npz", "--keys", "Hd=none", "--states", "states.csv"]
    command += ["--column", "magnitude=Module", "--unit", "phase=rad"]
    assert main(command) == 2 and "--where 'Theta (deg)=0'" in capsys.readouterr().err
    assert main([*command, "--where", "theta=40", "--harvester", "curve.csv", "--where", "board=0"]) == 0
    told = capsys.readouterr().err
    assert "read states.csv, 2 rows: phase from 'Phase (?)' in rad" in told and "read curve.csv, 2 rows" in told
    assert main(["solve", "c.npz", "--unit", "phase=rad"]) == 2 and "--states with it" in capsys.readouterr().err


@pytest.mark.parametrize("index", [True, False])
def test_the_numbers_that_pandas_writes_above_unnamed_columns_are_no_data(index):
    pd.Series(STATES).to_csv("table.csv", index=index)
    np.testing.assert_allclose(read_states("table.csv"), STATES)
    keys = ("deg", "bias", "level", "slow", "el", "fixed", "el")
    pd.DataFrame(np.column_stack([COLUMNS[key] for key in keys])).to_csv("table.csv", index=False)
    assert_the_paths(read_paths("table.csv"))
    np.testing.assert_allclose(read_states(saved("0\n0.9i\n-0.5+0.1i\n")), [0, 0.9j, -0.5 + 0.1j])


@pytest.mark.parametrize("last", ["Difference,0.15,165", "ON - OFF,0.15,-165", "Swing,0.15,165"])
def test_a_row_of_differences_is_no_state(last):
    with pytest.raises(InputError, match="line 4.*summarises others"):
        read_states(saved(f"state,mag,phase (deg)\nON,0.9,10\nOFF,0.75,175\n{last}\n"))


def test_a_reflected_power_in_per_cent():
    text = "Reflected power (%),phase (deg)\n81,0\n64,180\n"
    states = read_states(saved(text), columns={"magnitude": 1}, units={"magnitude": "% squared"})
    np.testing.assert_allclose(states, [0.9, -0.8], atol=1e-12)


def test_a_unit_that_has_lost_its_prefix_shows_in_the_numbers():
    with pytest.raises(InputError, match="less output than input"):
        read_harvester(table("Pin_dBm_;Pout__W_", "dbm uw"))
    assert_the_curve(read_harvester("table.csv", output_unit="uW"))
    with pytest.warns(InputWarning, match="look like radians"):
        read_paths(table(RAY_NAMES, RAY_COLUMNS.replace("deg", "rad")))
