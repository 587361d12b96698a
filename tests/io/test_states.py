"""Real cells: their tables, the proofs on them, and the published losses."""

import itertools

import numpy as np
import openpyxl
import pytest
from helpers import db, fixed, gaussian

import irslib
from irslib.cli import main
from irslib.solvers.machine.clock import Clock
from irslib.solvers.per_cell import for_states

MAGNITUDES, DEGREES = np.array([0.9, 0.5, 0.75]), np.array([-150.5, 20.25, 100])
STATES = MAGNITUDES * np.exp(1j * np.radians(DEGREES))
RNG = np.random.default_rng(3)
G, HR, HD = gaussian(RNG, 5, 3), gaussian(RNG, 2, 5), gaussian(RNG, 2, 3)


def table(header, *columns, delimiter=","):
    lines = [
        delimiter.join(f"{one:.9g}" if not isinstance(one, str) else one for one in row)
        for row in zip(*columns, strict=True)
    ]
    return "\n".join([header, *lines]).strip() + "\n"


@pytest.mark.parametrize(
    "text",
    [
        table("magnitude,phase (deg)", MAGNITUDES, DEGREES),
        table("Phase [rad]\tstate\t|Γ|", np.radians(DEGREES), "abc", MAGNITUDES, delimiter="\t"),
        table("Bias (V);|S11| (dB);∠S11 (°)", [0, 2.5, 5], 2 * db(MAGNITUDES), DEGREES, delimiter=";").replace(
            ".", ","
        ),
        table("Cell 3, measured\n\nS11_dB,S11_deg", 2 * db(MAGNITUDES), DEGREES),
        table("Amplitude,Phase\ndB,deg", 2 * db(MAGNITUDES), DEGREES),
        table("Reflection loss (dB),Phase", -2 * db(MAGNITUDES), [f"{one}°" for one in DEGREES]),
        table("Bias,Amplitude (D B),Phase (deg)\nV,-,-", "123", 2 * db(MAGNITUDES), DEGREES),
        table("amplitude (%),angle", 100 * MAGNITUDES, DEGREES % 360),
        table("freq (GHz),Re(S11),Im(S11)", [5.8] * 3, STATES.real, STATES.imag),
        table("state,gamma", "012", [str(one) for one in STATES]),
        table(
            "state,gamma",
            "012",
            [f"{one.real:.9f} {'+-'[one.imag < 0]} {abs(one.imag):.9f}i" for one in STATES.tolist()],
        ),
        table("", STATES),
        table("mag,mag (dB),phase (deg)", MAGNITUDES, 2 * db(MAGNITUDES), DEGREES),
    ],
)
def test_a_table_in_any_form(tmp_path, text):
    (tmp_path / "states.csv").write_text(text, encoding="utf-8-sig")
    np.testing.assert_allclose(irslib.read_states(tmp_path / "states.csv"), STATES, atol=1e-7)


def test_a_worksheet_with_cells_formatted_as_per_cent(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Magnitude", "Phase (deg)"), *zip(MAGNITUDES, DEGREES, strict=True)]:
        book.active.append(row)
    book.active["A2"].number_format = "0%"
    book.save(tmp_path / "states.xlsx")
    np.testing.assert_allclose(irslib.read_states(tmp_path / "states.xlsx"), STATES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.9,10\n0.5,170\n", "columns: expected 'magnitude'"),
        ("magnitude,phase\n0.9,0\n0.5,3.1\n", r"\(deg\) or \(rad\)"),
        ("magnitude,phase (rad)\n0.9,0\n0.5,180\n", "look like degrees"),
        ("S11,phase (deg)\n-1,0\n-3,180\n", r"with \(dB\) in the name"),
        ("S11 (dB),phase (deg)\n1,0\n3,180\n", "'loss"),
        ("magnitude,phase (deg)\n0.9,0\n0.5,\n0.7,90\n", "line 3, phase .deg.: expected a number"),
        ("magnitude,phase (deg)\n0.9,0\n", "number of states"),
        ("f (GHz),magnitude,phase (deg)\n5,0.9,0\n6,0.9,20\n", "one frequency"),
        ("mag on,mag off,phase (deg)\n0.9,0.5,0\n0.9,0.6,20\n", "several that differ"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(tmp_path, text, message):
    (tmp_path / "states.csv").write_text(text)
    with pytest.raises(irslib.InputError, match=f"states.csv: .*{message}"):
        irslib.read_states(tmp_path / "states.csv")


def test_one_frequency_of_several(tmp_path):
    (tmp_path / "s.csv").write_text(table("f (GHz),gamma", [5.8] * 3 + [6] * 3, [*STATES, *STATES**2]))
    np.testing.assert_allclose(irslib.read_states(tmp_path / "s.csv", where={"f (GHz)": 6}), STATES**2, atol=1e-7)
    np.savez(tmp_path / "c.npz", G=G, Hr=HR, Hd=HD, sinr_db=10, noise_dbm=-90)
    assert main(["solve", str(tmp_path / "c.npz"), "--states", str(tmp_path / "s.csv"), "--where", "f (GHz)=5.8"]) == 0


def least_dbm(coefficients):
    return irslib.beamform(fixed(HD + HR * coefficients @ G, 2), [0]).power_dbm


def test_the_best_states_are_proven_from_python_and_from_the_command(tmp_path, monkeypatch, capsys):
    powers_dbm = {modes: least_dbm(STATES[[*modes]]) for modes in itertools.product(range(3), repeat=5)}
    modes = min(powers_dbm, key=powers_dbm.get)
    found = irslib.solve_cells(G, HR, HD, states=STATES.tolist())
    assert (found.status, tuple(found.modes)) == ("optimal", modes)
    assert found.power_dbm == pytest.approx(powers_dbm[modes], abs=1e-4)
    np.testing.assert_allclose(np.degrees(found.cell_phases_rad).ravel(), DEGREES[found.modes] % 360)

    monkeypatch.chdir(tmp_path)
    np.savez("c.npz", G=G, Hr=HR, Hd=HD, sinr_db=10, noise_dbm=-90)
    (tmp_path / "states.csv").write_text(table("magnitude,phase (deg)", MAGNITUDES, DEGREES))
    assert main(["solve", "c.npz", "--states", "states.csv"]) == 0
    assert f"states       {' '.join(map(str, modes))}" in capsys.readouterr().out
    assert main(["solve", "c.npz", "--states", "states.csv", "--bits", "1"]) == 2

    problem = irslib.load_problem("c.npz", states="states.csv")
    irslib.save_problem(problem, "p.mat")
    answers = {"coefficients": lambda _: STATES[found.modes], "lossless": lambda _: np.exp(1j * found.cell_phases_rad)}
    result = irslib.compare(answers, irslib.load_problem("p.mat"), against=[]).table
    assert result["gap_db"]["coefficients"] == pytest.approx(0, abs=1e-6) and result["rejected"]["lossless"] == 1
    best = irslib.maximise(problem, "min_sinr", found.power_dbm)
    assert best.status == "optimal" and best.value == pytest.approx(10, abs=0.01)
    quick = irslib.optimise_cells(irslib.load_problem("c.npz"), states=STATES)
    assert quick.lower_bound_w <= found.power_w
    assert quick.power_dbm == pytest.approx(powers_dbm[tuple(quick.modes)], abs=1e-4)


@pytest.mark.parametrize("states", [STATES, [0, 1], [0.9, 0.9j, 0.5 + 0.5j], [1, 0.99j + 0.1, 1]])
@pytest.mark.parametrize("seed", range(5))
def test_the_bound_of_free_phases_holds_for_any_states(states, seed):
    rng = np.random.default_rng(seed)
    problem = irslib.problem_from_cells(gaussian(rng, 5, 3), gaussian(rng, 1 + seed % 2, 5), states=states)
    _, bound_w = for_states(problem, rng, Clock())
    assert 0 < db(irslib.solve(problem, "exhaustive").power_w / bound_w) < 6


@pytest.fixture(scope="module")
def one_link():
    feed, out = gaussian(np.random.default_rng(0), 2, 20_000)
    return feed, out, np.abs(feed * out).sum()


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91), (3, 0.22)])
def test_the_published_loss_of_few_bits(one_link, bits, loss_db):
    feed, out, coherent = one_link
    found = irslib.solve_cells(feed, out, states=irslib.practical_states(bits, least_amplitude=1))
    assert found.status == "optimal" and db(found.power_w * coherent**2 / 1e-11) == pytest.approx(loss_db, abs=0.06)


def test_the_published_loss_of_phases_chosen_as_if_lossless(one_link):
    feed, out, coherent = one_link
    states = irslib.practical_states(10)
    chosen = states[np.round(-np.angle(feed * out) / (2 * np.pi) * 1024).astype(int)]
    assert 2 * db(coherent / abs(np.sum(feed * out * chosen))) == pytest.approx(5.51, abs=0.08)
