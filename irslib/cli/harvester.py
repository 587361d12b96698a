"""`irslib harvester`: read a measured rectifier table, fit the logistic model and show the fit's error."""

import argparse
import warnings
from typing import Any

from irslib import checks
from irslib.harvesters import LogisticHarvester
from irslib.io.files import check_output, replacing
from irslib.io.rectifier import read_harvester
from irslib.measured_harvester import MeasuredHarvester
from irslib.units import from_dbm, to_dbm

TABLE_OPTIONS = ("input_column", "output_column", "input_unit", "output_unit", "where", "sheet", "curve", "load_ohm")


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a table (needed only where its header does not say)")
    for role in ("input", "output"):
        group.add_argument(f"--{role}-column", metavar="NAME", help="its name, or its number from 1")
        group.add_argument(
            f"--{role}-unit",
            metavar="UNIT",
            help="W, mW, uW, nW, pW, dBm or dBW" + "; %%, fraction, V or mV" * (role == "output"),
        )
    group.add_argument("--where", metavar="COLUMN=VALUE", action="append", help="keep only these rows")
    group.add_argument("--sheet", metavar="NAME", help="of an Excel file")
    group.add_argument("--curve", metavar="NAME", help="of a digitiser's export, with curves side by side")
    group.add_argument("--load-ohm", metavar="R", type=float, help="across which a column of voltages was measured")


def pairs(flag: str, form: str, given: list[str] | None) -> dict[str, str]:
    """Return the values of a repeated flag such as --where by their names. Only a column's name may contain =."""
    found: dict[str, str] = {}
    for pair in given or ():
        if "=" not in pair:
            raise checks.expected(flag, form, pair)
        name, value = pair.rsplit("=", 1) if form.startswith("COLUMN") else pair.split("=", 1)
        if found.setdefault(name, value) != value:
            raise checks.expected(flag, f"one value for {name}", f"{found[name]} and {value}")
    return found


def read_table(path: str, arguments: argparse.Namespace, where: dict[str, str]) -> MeasuredHarvester:
    options = {name: getattr(arguments, name) for name in TABLE_OPTIONS}
    options["where"] = where
    return read_harvester(path, **options)


def describe_fit(curve: MeasuredHarvester, fit: LogisticHarvester, target_dbm: float) -> str:
    error_db = curve.fit_error_db(fit, target_dbm)
    return f"at {target_dbm:g} dBm of output the logistic fit asks for {error_db:+.2f} dB of input against the table"


def check_plot(path: str, inputs: list[Any]) -> None:
    check_output(path, inputs)
    if not path.lower().endswith((".png", ".pdf", ".svg")):
        raise checks.expected("--plot", "a name that ends in .png, .pdf or .svg", path)


def add_to(commands: Any) -> None:
    parser = commands.add_parser("harvester", help="inspect and fit a rectifier table", description=__doc__)
    parser.add_argument("file", metavar="FILE", help="CSV or Excel")
    parser.add_argument("--harvest-dbm", type=float, default=-10.0, help="the operating point (default: -10)")
    parser.add_argument("--plot", metavar="FILE", help="draw table and fit as .png, .pdf or .svg")
    add_table_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        check_plot(arguments.plot, [arguments.file])
    curve = read_table(arguments.file, arguments, pairs("--where", "COLUMN=VALUE", arguments.where))
    target_dbm = checks.number("--harvest-dbm", arguments.harvest_dbm, -checks.MAX_DB, checks.MAX_DB)
    target_w = float(from_dbm(target_dbm))
    needed_w, fit = curve.input_w(target_w), curve.fit_logistic()
    if target_w > needed_w:
        warnings.warn("the efficiency at this operating point is above 100 %", checks.InputWarning, 1)
    span = f"{to_dbm(curve.inputs_w[0]):.2f} to {to_dbm(curve.inputs_w[-1]):.2f} dBm"
    print(f"read   {curve.source}")
    print(f"table  {len(curve.inputs_w)} points, inputs from {span}")
    print(f"need   {1e3 * needed_w:.4g} mW of input for {target_dbm:g} dBm (efficiency {target_w / needed_w:.1%})")
    print("fit    " + ", ".join(f"eh_{name} = {value:.4g}" for name, value in vars(fit).items()))
    print(f"error  {describe_fit(curve, fit, target_dbm)}")
    if arguments.plot:
        from irslib.study.pictures import harvester_fit

        with replacing(arguments.plot) as scratch:
            harvester_fit(curve, fit, target_dbm).savefig(scratch, dpi=130)
    return 0
