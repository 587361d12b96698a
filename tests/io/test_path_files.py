import numpy as np
import pytest
from helpers import db

from irslib import InputError, InputWarning, Paths, read_paths

pytestmark = pytest.mark.filterwarnings("error")
VALUES = {
    "phase": [40, -115],
    "delay": [1e-7, 2e-7],
    "dbm": [-62.5, -71],
    "az_a": [20, 55],
    "el_a": [5, -10],
    "az_d": [200, 170],
    "el_d": [-5, -12],
}
VALUES |= {"gain": [-92.5, -101], "loss": [92.5, 101], "watts": [10**-9.25, 10**-10.1], "flag": [1, 0], "one": [7, 7]}
VALUES |= {"zen_a": [85, 100], "zen_d": [95, 102]}
VALUES |= {f"{key}_rad": np.radians(values).tolist() for key, values in VALUES.items()}
USUAL = "phase delay dbm az_a el_a az_d el_d"


def read(tmp_path, header, columns, **options):
    lines = [",".join(map(str, row)) for row in zip(*(VALUES[key] for key in columns.split()), strict=True)]
    (tmp_path / "paths.csv").write_text("\n".join([header, *lines]), "utf-8")
    return read_paths(tmp_path / "paths.csv", **options)


def assert_right(links):
    (paths,) = links
    np.testing.assert_allclose(
        [db(abs(paths.amplitude) ** 2), np.angle(paths.amplitude, True)], [VALUES["gain"], VALUES["phase"]]
    )
    for vectors, end in ((paths.arrival, "a"), (paths.departure, "d")):
        np.testing.assert_allclose(np.degrees(np.arcsin(vectors[:, 2])), VALUES[f"el_{end}"])
        np.testing.assert_allclose(np.degrees(np.arctan2(vectors[:, 1], vectors[:, 0])) % 360, VALUES[f"az_{end}"])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", USUAL),
        ("Hall 3, traced twice", USUAL),
        (
            "power_dbm,phase_deg,delay_s,aoa_az_deg,aoa_el_deg,aod_az_deg,aod_el_deg",
            "dbm phase delay az_a el_a az_d el_d",
        ),
        ("# Power,Phase,ToA,DoD az,DoD el,DoA az,DoA el", "dbm phase delay az_d el_d az_a el_a"),
        ("phase,delay,power,aoa_az,aoa_el,aod_az,aod_el,los", USUAL + " flag"),
        ("user,Gain (dB),Phase (rad),AoA,ZoA,AoD,ZoD", "one gain phase_rad az_a zen_a az_d zen_d"),
        (
            "path loss,phase,phi_t [rad],theta_t [rad],phi_r [rad],theta_r [rad]",
            "loss phase az_d_rad zen_d_rad az_a_rad zen_a_rad",
        ),
        (
            "Power (W),Phase,Arrival elevation,Arrival azimuth,DepartureElevation,DepartureAzimuth",
            "watts phase el_a az_a el_d az_d",
        ),
    ],
)
def test_paths_are_read_by_their_header(tmp_path, header, columns):
    assert_right(read(tmp_path, header, columns))


def test_elevations_from_the_zenith(tmp_path):
    columns = "phase delay dbm az_a zen_a az_d zen_d"
    with pytest.raises(InputError, match="from_zenith=True"):
        read(tmp_path, "", columns)
    assert_right(read(tmp_path, "", columns, from_zenith=True))


def test_a_column_of_users_separates_the_links(tmp_path):
    links = read(tmp_path, "phase,delay,power,aoa_az,aoa_el,aod_az,aod_el,UE", USUAL + " flag")
    assert [len(link.amplitude) for link in links] == [1, 1]


def test_a_header_understood_in_part_must_fit_the_usual_order(tmp_path):
    with pytest.warns(InputWarning, match="not understood in full"):
        assert_right(read(tmp_path, "phase,delay,power,a,b,c,d", USUAL))
    with pytest.raises(InputError, match="no single column for arrival azimuth"):
        read(tmp_path, "power,phase,delay,a,b,c,d", USUAL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#DIV/0!,1e-7,-62.5,20,5,200,-5\n-115,2e-7,-71,55,-10,170,-12", "line 1, phase.*#DIV/0!"),
        ("#N/A,#N/A,#N/A,#N/A,#N/A,#N/A,#N/A\n-115,2e-7,-71,55,-10,170,-12", "line 1"),
        ("# Receiver Set: hall\n1\n1 1\n-62.5 1e-7 0\n", "Wireless InSite.*Paths.from_angles"),
    ],
)
def test_a_bad_list_names_the_cause(tmp_path, text, message):
    (tmp_path / "paths.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_paths(tmp_path / "paths.csv")


def test_values_in_another_unit_are_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="radians"):
        read(tmp_path, "", "phase delay dbm az_a_rad el_a_rad az_d_rad el_d_rad")
    with pytest.warns(InputWarning, match="look like dB"):
        Paths.from_angles([-92.5], arrival_deg=[[20, 5]], departure_deg=[[200, -5]])
