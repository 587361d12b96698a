import struct

import numpy as np
import openpyxl
import pytest
from helpers import SHARED, needs_shared

from irslib import InputError, InputWarning, read_harvester

pytestmark = pytest.mark.filterwarnings("error")
RECTIFIER = SHARED / "data" / "rectifier"
CLEAN = "input_dbm,output_mw\n-10,0.0125\n-2.5,0.125\n0,0.375\n10,4.5\n"
INPUTS_W, OUTPUTS_W = [1e-4, 10**-3.25, 1e-3, 1e-2], [1.25e-5, 1.25e-4, 3.75e-4, 4.5e-3]
BODY = CLEAN.split("\n", 1)[1]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **options):
    (tmp_path / "curve.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_harvester(tmp_path / "curve.csv", **options)


def assert_clean(curve):
    np.testing.assert_allclose([curve.inputs_w, curve.outputs_w], [INPUTS_W, OUTPUTS_W])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.upper(),
        EUROPEAN,
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        "sep=;\n" + EUROPEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n,\n\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "   "),
        CLEAN.replace("-", "\u2212"),
        "Rectifier 7, bench 2\nMeasured,2024,25\n\n" + CLEAN,
        "# " + CLEAN,
        "Pin (dBm),Pout [mW]\n" + BODY,
        "Input power in dBm,Output power in mW\n" + BODY,
        "RF level,DC power\ndBm,mW\n" + BODY,
        'input_dbm,output_mw\n"-10","0,0125"\n"-2,5","0,125"\n"0","0,375"\n"10","4,5"\n',
        "Out (µW);In (dBm)\n4.500,0;10\n375;0\n125;-2,5\n12,5;-10\n".encode("cp1252"),
    ],
)
def test_a_table_as_people_save_it(tmp_path, content):
    assert_clean(read(tmp_path, content))


def test_columns_and_units_can_be_given(tmp_path):
    assert_clean(read(tmp_path, BODY, input_unit="dBm", output_unit="mW"))
    options = {"input_column": "A", "output_column": 2, "input_unit": "dbm", "output_unit": "mw"}
    assert_clean(read(tmp_path, "a,b\n" + BODY, **options))


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Sweep")
    for row in (["Bench 2"], [], [None, "Input (dBm)", "Output (mW)"]):
        sheet.append(row)
    for line in BODY.split():
        sheet.append([None, *map(float, line.split(","))])
    book.save(tmp_path / "one.xlsx")
    assert_clean(read_harvester(tmp_path / "one.xlsx"))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "two.xlsx")
    assert_clean(read_harvester(tmp_path / "two.xlsx", sheet="sweep"))
    with pytest.raises(InputError, match="Sweep, Sweep Copy"):
        read_harvester(tmp_path / "two.xlsx")


def test_several_curves_in_one_file_need_a_filter(tmp_path):
    text = "load,input_dbm,output_mw\n" + "".join(f"{load},{line}\n" for load in ("1.50", "3") for line in BODY.split())
    with pytest.raises(InputError, match=r"load: expected the rows of one curve, found 2 \(1.5, 3\)"):
        read(tmp_path, text)
    assert_clean(read(tmp_path, text, where={"LOAD": "1,5"}))
    with pytest.raises(InputError, match="expected one of 1.5, 3, found 2"):
        read(tmp_path, text, where={"load": 2})
    with pytest.raises(InputError, match="line 2, load: expected a number, found 'n/a'"):
        read(tmp_path, text.replace("1.50", "n/a", 1), where={"load": 1.5})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "binary"),
        (b"PK\x03\x04 cut short", "truncated or damaged"),
        ("input_dbm,output_mw\n", "no row with two numbers"),
        ("input_dbm,output_mw\n0,1\n", "at least two"),
        ("input,output\n" + BODY, "input: expected a unit"),
        ("p1_dbm,p2_mw\n" + BODY, "--input-column"),
        (CLEAN.replace("0.125", "NaN"), "line 3, output_mw: expected a number, found 'NaN'"),
        (CLEAN.replace("0.0125", ""), "line 2, output_mw: expected a number, found an empty cell"),
        (CLEAN.replace("0.375", "0,375"), "line 4: expected 2 values"),
        (CLEAN.replace("input_dbm", "input_mw"), "negative ones in lines 2, 3"),
        ('input_uw,output_uw\n"1,000",10\n"2,000",500\n', "line 2.*decimals or thousands"),
    ],
)
def test_a_bad_table_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("body", "warning", "outputs_pw"),
    [
        ("0,-5\n1,10\n2,30", "negative readings in line 2", (0, 10, 30)),
        ("0,5\n1,10\n2,4294967295\n3,4294967295", "lines 4, 5 are clipped", (5, 10)),
        ("0,5\n1,12\n2,10\n3,30", "dips after 1.00 dBm", (5, 10, 10, 30)),
        ("0,5\n1,12\n2,9", "falls above 1.00 dBm", (5, 12)),
        ("0,5\n1,10\n1,12", "averaged", (5, 11)),
    ],
)
def test_every_repair_is_named(tmp_path, body, warning, outputs_pw):
    with pytest.warns(InputWarning, match=warning):
        curve = read(tmp_path, "input_dbm,output_pw\n" + body)
    np.testing.assert_allclose(np.array(curve.outputs_w) * 1e12, outputs_pw)


@needs_shared
def test_the_measured_powercast_curve_and_its_poor_fit():
    curve = read_harvester(RECTIFIER / "P2110B_915_measured_t1000.csv", where={"frequency_mhz": 912.5})
    assert curve.input_w(1e-4) == pytest.approx(0.431e-3, rel=2e-3)
    assert curve.fit_error_db(curve.fit_logistic(), -10) == pytest.approx(-2.6, abs=0.1)


@needs_shared
@pytest.mark.parametrize("name", ["datasheet_t0", "measured_t1000", "measured_t1500"])
def test_real_files_hold_several_frequencies(name):
    with pytest.raises(InputError, match="frequency_mhz: expected the rows of one curve.*950"):
        read_harvester(RECTIFIER / f"P2110B_915_{name}.csv")


@needs_shared
def test_real_clipped_and_negative_readings():
    with pytest.warns(InputWarning, match="clipped at 4294967295"):
        clipped = read_harvester(RECTIFIER / "P2110B_915_measured_t1500.csv", where={"frequency_mhz": 912.5})
    with pytest.raises(InputError, match="measured range"):
        clipped.input_w(4.29e-3)
    with pytest.warns(InputWarning, match="negative readings in line 2"):
        assert read_harvester(RECTIFIER / "P2110B_915_datasheet_t0.csv", where={"frequency_mhz": 868}).outputs_w[0] == 0


LEVELS = [(dbm, 10 ** (dbm / 10), percent) for dbm, percent in ((-20, 5), (-15, 15), (-10, 30), (-5, 45), (0, 55))]
QUANTITIES = {
    "Pin (dBm)": lambda dbm, mw, percent: dbm,
    "Pin (mW)": lambda dbm, mw, percent: mw,
    "Power (mW)": lambda dbm, mw, percent: mw,
    "pwr_mw": lambda dbm, mw, percent: mw,
    "Reflected power (dBm)": lambda dbm, mw, percent: dbm - 7,
    "Generator output (dBm)": lambda dbm, mw, percent: dbm + 20,
    "Pout (mW)": lambda dbm, mw, percent: mw * percent / 100,
    "Pdc (uW)": lambda dbm, mw, percent: mw * percent * 10,
    "Pout, old board (mW)": lambda dbm, mw, percent: mw * percent / 200,
    "Efficiency (%)": lambda dbm, mw, percent: percent,
    "PCE": lambda dbm, mw, percent: f"{percent}%",
    "Efficiency as Excel holds it (%)": lambda dbm, mw, percent: percent / 100,
    "PCE (%)": lambda dbm, mw, percent: percent / 100,
    "Vout (mV)": lambda dbm, mw, percent: 1e3 * (mw * percent / 50) ** 0.5,
    "Rload (kΩ)": lambda dbm, mw, percent: 2,
}


def sheet(*names):
    return "\n".join(
        ";".join(map(str, row)) for row in [names, *([QUANTITIES[n](*one) for n in names] for one in LEVELS)]
    )


@pytest.mark.parametrize(
    ("names", "options", "used"),
    [
        (["Efficiency (%)"], {}, "efficiency from 'Efficiency (%)'"),
        (["PCE"], {}, "efficiency from 'PCE'"),
        (["Efficiency as Excel holds it (%)"], {"output_unit": "fraction"}, "efficiency"),
        (["Power (mW)", "Vout (mV)", "Efficiency (%)"], {}, "efficiency"),
        (["Reflected power (dBm)", "Generator output (dBm)", "Efficiency (%)"], {}, "efficiency"),
        (["Pin (mW)", "Vout (mV)", "Pout (mW)", "Pdc (uW)", "Efficiency (%)"], {}, "DC output from 'Pout (mW)'"),
        (["Vout (mV)", "Rload (kΩ)"], {}, "voltage from 'Vout (mV)' in mV, load from 'Rload (kΩ)' in kohm"),
        (["Vout (mV)"], {"load_ohm": 2000}, "across 2000 ohm"),
    ],
)
def test_the_output_as_datasheets_give_it(tmp_path, names, options, used):
    curve = read(tmp_path, sheet("Pin (dBm)", *names), **options)
    assert curve.input_w(1e-4) == pytest.approx(0.2348e-3, rel=2e-4) and used in curve.source


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["Power (mW)"], "--output-column"),
        (["Reflected power (dBm)"], "--output-column"),
        (["pwr_mw"], "the input in another unit"),
        (["Pout (mW)", "Pout, old board (mW)"], "expected one column, found 2.*--output-column"),
        (["Vout (mV)"], "--load-ohm"),
        (["PCE (%)"], "% or fraction"),
        (["Efficiency as Excel holds it (%)"], "could be either"),
    ],
)
def test_a_doubtful_output_is_asked_about(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, sheet("Pin (dBm)", *names))


def test_a_digitisers_export(tmp_path):
    units = {"input_unit": "dBm", "output_unit": "%"}
    lines = [f"{dbm},{percent / 2},{dbm},{percent}" for dbm, _, percent in LEVELS] + ["5,30,,"]
    text = "\n".join(["868 MHz,,915 MHz,", "X,Y,X,Y", *lines])
    with pytest.raises(InputError, match="868 MHz, 915 MHz.*--curve"):
        read(tmp_path, text, **units)
    alone = "\n".join(f"{dbm}, {percent}" for dbm, _, percent in LEVELS)
    for content, options in (
        (text, {"curve": "915mhz"}),
        (text, {"input_column": 3, "output_column": 4}),
        (alone, {}),
        ("Default Dataset,\nX,Y\n" + alone, {}),
    ):
        assert read(tmp_path, content, **units, **options).input_w(1e-4) == pytest.approx(0.2348e-3, rel=2e-4)


@pytest.mark.parametrize("row", ["#N/A,0.125", "-2.5,#DIV/0!", "#WERT!,#NV", "Err:502,1", "####,0.125"])
def test_an_error_cell_is_an_error(tmp_path, row):
    with pytest.raises(InputError, match="line 3"):
        read(tmp_path, CLEAN.replace("-2.5,0.125", row))


def test_an_error_cell_in_a_legacy_workbook(tmp_path):
    """A bare BIFF2 sheet, which is the oldest form of .xls and needs no library to write."""

    def record(code, row, column, data):
        return struct.pack("<HHHH3x", code, 7 + len(data), row, column) + data

    cells = [record(4, 0, i, bytes([len(name)]) + name) for i, name in enumerate((b"input_dbm", b"output_uw"))]
    cells += [
        record(3, row, i, struct.pack("<d", 10.0 * row)) for row in (1, 2, 3) for i in (0, 1) if (row, i) != (2, 1)
    ]
    book = (
        struct.pack("<HHHH", 9, 4, 2, 16)
        + b"".join(cells)
        + record(5, 2, 1, bytes([42, 1]))
        + struct.pack("<HH", 10, 0)
    )
    with pytest.raises(InputError, match=r"cell B3.*#N/A"):
        read(tmp_path, book)


@pytest.mark.parametrize("unit", [None, "%", "fraction"])
@pytest.mark.parametrize(("scale", "style"), [(1, "0.0%"), (100, '0.0"%"'), (100, r"0\%")])
def test_cells_formatted_as_per_cent_hold_what_the_sheet_shows(tmp_path, unit, scale, style):
    book = openpyxl.Workbook()
    for row in [("Pin (mW)", "Efficiency (%)"), (1, 0.004 * scale), (2, 0.25 * scale), (4, 0.5 * scale)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = style
    book.save(tmp_path / "t.xlsx")
    curve = read_harvester(tmp_path / "t.xlsx", output_unit=unit if scale == 1 else None)
    assert curve.outputs_w == pytest.approx([4e-6, 5e-4, 2e-3])
