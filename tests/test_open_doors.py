"""A harvester, a codebook or a problem of one's own, and no surface at all, each against a separate calculation."""

import itertools
import math
import pickle
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import SHARED, SMALL, assert_serves, db, gaussian, needs_shared
from matplotlib.text import Text
from scipy.interpolate import interp1d
from scipy.io import savemat

import irslib
from irslib import InputError, InputWarning, LinearHarvester, Scenario
from irslib.cli import main
from irslib.study import Point, Study, experiment, latex_table, plots, select
from irslib.study.verification import Goal, verified

SIZE = {"n_tiles": SMALL.n_tiles, "n_modes": SMALL.n_modes}


class Diode(irslib.Harvester):
    def output_w(self, input_w):
        return 0.6 * input_w**2 / (input_w + 1e-3)


def diode_input_w(output_w):
    return (output_w + math.sqrt(output_w**2 + 4 * 0.6 * 1e-3 * output_w)) / 1.2


@dataclass(frozen=True)
class Halved(LinearHarvester):
    def output_w(self, input_w):
        return super().output_w(input_w) / 2


def harvester_of(curve):
    return type("Mine", (irslib.Harvester,), {"output_w": lambda _, input_w: curve(input_w)})()


class TestHarvester:
    @pytest.mark.parametrize("output_w", [1e-20, 1e-9, 1e-4, 50])
    def test_the_inverse_is_that_of_the_formula(self, output_w):
        assert Diode().input_w(output_w) == pytest.approx(diode_input_w(output_w), rel=1e-12)

    def test_a_harvester_that_is_changed_after_a_solve_counts_as_it_is_now(self):
        own = harvester_of(lambda input_w: own.efficiency * input_w)
        own.efficiency = 0.1
        problem = irslib.draw_problem(SMALL.replace(harvesters=own), 0)
        for own.efficiency in (0.1, 0.6, 0.05):
            same = irslib.solve(problem.replace(harvesters=LinearHarvester(own.efficiency)))
            assert irslib.solve(problem).power_dbm == pytest.approx(same.power_dbm, abs=2e-3)

    def test_a_table_that_ends_is_named(self):
        with pytest.raises(InputError, match=r"Mine.output_w.*1e-15 W.*np.interp"):
            Scenario(harvesters=harvester_of(interp1d([1e-5, 1e-1], [0, 4e-2])))

    def test_a_curve_that_falls_is_refused_although_it_has_an_inverse(self):
        methods = {"output_w": lambda _, input_w: input_w / (1 + input_w**2), "input_w": lambda _, output_w: output_w}
        with pytest.raises(InputError, match="never falls"):
            Scenario(harvesters=type("Falling", (irslib.Harvester,), methods)())

    def test_a_budget_too_small_to_turn_a_harvester_on_says_so(self):
        problem = irslib.Problem(direct=[[1e-2]], n_info=0, harvesters=harvester_of(lambda w: max(0, w - 1e-3) / 2))
        found = irslib.maximise(problem, "min_harvest", max_power_dbm=39)
        assert "some output from each harvester" in found.message
        assert found.details["least_power_w"] == pytest.approx(10, rel=1e-3)

    @pytest.mark.parametrize("method", sorted(set(irslib.solvers.METHODS) - {"alternating"}))
    def test_every_method_gives_what_it_gives_for_the_same_threshold(self, method):
        scenario = Scenario(n_tiles=2, n_modes=3, n_antennas=2, n_info=1, sinr_db=-20)
        own, same = (
            irslib.draw_problem(scenario.replace(harvesters=one), 1)
            for one in (Diode(), LinearHarvester(1e-4 / diode_input_w(1e-4)))
        )
        options = {"start": "random"} if method == "algorithm1" else {}
        found = irslib.solve(own, method, **options)
        assert found.power_dbm == pytest.approx(irslib.solve(same, method, **options).power_dbm, abs=1e-3)
        assert_serves(own, found, own.direct if method == "no_surface" else None)

    def test_maximise_compare_and_plots_take_it(self):
        problem = irslib.draw_problem(SMALL.replace(harvesters=Diode()), 0)
        received_dbm = irslib.maximise(problem.replace(harvesters=LinearHarvester(1)), "min_harvest", 50).value
        found = irslib.maximise(problem, "min_harvest", 50)
        expected_dbm = db(Diode().output_w(10 ** (received_dbm / 10 - 3))) + 30
        assert found.status == "optimal" and found.value == pytest.approx(expected_dbm, abs=0.02) and found.plot().axes
        compared = irslib.compare(irslib.solve, SMALL.replace(harvesters=Diode()), draws=2, against=[], progress=False)
        assert compared.rows["gap_db"].abs().max(skipna=False) < 0.002

    def test_a_subclass_that_changes_the_curve_does_not_keep_the_old_inverse(self):
        class Lossy(irslib.MeasuredHarvester):
            def output_w(self, input_w):
                return super().output_w(input_w) / 2

        assert Halved().input_w(1e-4) == pytest.approx(4e-4)
        assert Lossy((0, 1), (0, 0.5)).input_w(0.1) == pytest.approx(0.4)

    def test_a_formula_that_overflows_far_above_the_target_still_serves(self):
        steep = harvester_of(lambda input_w: 1e-4 * (math.exp(1e3 * input_w) - 1))
        assert Scenario(harvesters=steep).harvesters.input_w(1e-4) == pytest.approx(1e-3 * math.log(2))

    def test_a_curve_that_falls_or_gives_no_number_is_refused(self):
        with pytest.raises(InputError, match=r"Mine.output_w: expected a curve that never falls.* about 0\.01 W"):
            Scenario(harvesters=harvester_of(lambda input_w: input_w - 50 * input_w**2))
        for answer in (None, math.nan, [1, 2]):
            with pytest.raises(InputError, match="Mine.output_w: expected one real number"):
                Scenario(harvesters=harvester_of(lambda _, answer=answer: answer))
        with pytest.raises(InputError, match="an instance of irslib.Harvester"):
            Scenario(harvesters=Diode)

    def test_a_target_that_is_never_reached_is_infeasible(self):
        weak = harvester_of(lambda input_w: min(input_w / 2, 5e-5))
        found = irslib.solve(irslib.draw_problem(SMALL.replace(harvesters=weak)))
        assert found.status == "infeasible" and "never reached by its harvester, Mine" in found.message

    @pytest.mark.parametrize("harvester", [Diode(), Halved()])
    def test_a_file_refuses_it_by_name_and_stays_as_it_was(self, tmp_path, harvester):
        (path := tmp_path / "problem.mat").write_text("earlier")
        with pytest.raises(InputError, match=f"your class {type(harvester).__name__} at energy receiver 0"):
            irslib.save_problem(irslib.draw_problem(SMALL.replace(harvesters=harvester)), path)
        assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"

    @pytest.mark.parametrize("workers", [1, 2])
    def test_a_study_tells_a_subclass_from_its_parent(self, tmp_path, workers):
        kinds = [LinearHarvester(), Halved(), [Diode(), LinearHarvester()]]
        points = [Point(str(number), "optimal", SIZE | {"harvesters": one}) for number, one in enumerate(kinds)]
        study = Study(out_dir=tmp_path, workers=workers)
        rows = study.run("kinds", points)
        expected = [irslib.solve(irslib.draw_problem(SMALL.replace(harvesters=one))).power_dbm for one in kinds]
        assert rows["power_dbm"].tolist() == pytest.approx(expected, abs=1e-3) and expected[1] > expected[0] + 2.9
        assert rows["harvesters"].nunique() == 3 and study.scenario_of("kinds").harvesters == LinearHarvester()
        study.check()

    def test_saved_rows_do_not_pass_for_those_of_a_built_in_harvester(self, tmp_path):
        study = Study(out_dir=tmp_path, scenario=SIZE | {"harvesters": Halved()})
        study.run("own", [Point("own", "optimal")])
        with pytest.raises(InputError, match="only the name of your harvester.*Halved"):
            irslib.solve(irslib.draw_problem(study.scenario_of("own")))

    def test_the_measured_harvester_is_still_at_its_old_address(self):
        assert pickle.loads(b"cirslib.harvesters\nMeasuredHarvester\n.") is irslib.MeasuredHarvester


def some_patterns(*shape):
    rng = np.random.default_rng(0)
    return rng.uniform(0.2, 1, shape) * np.exp(2j * np.pi * rng.random(shape))


class TestCodebook:
    def test_a_plot_shows_the_elements_that_are_off(self):
        patterns = np.random.default_rng(0).integers(2, size=(4, 6, 10))
        found = irslib.solve(irslib.draw_problem(Scenario(), 0, codebook=patterns))
        (image,) = found.plot().axes[0].images
        np.testing.assert_array_equal(image.get_array().mask.T, found.cell_amplitudes == 0)

    @pytest.mark.parametrize("near_field", [False, True])
    def test_the_papers_own_patterns_give_the_papers_channels(self, near_field):
        usual = irslib.draw_problem(scenario := SMALL.replace(near_field=near_field), 2)
        again = irslib.draw_problem(scenario, 2, codebook=np.exp(1j * usual.mode_phases_rad))
        np.testing.assert_allclose(again.tiles, usual.tiles, atol=1e-9 * np.abs(usual.tiles).max())

    @pytest.mark.parametrize("shape", [(3, 2, 3), (4, 3, 2, 3), (1, 2, 3)])
    def test_the_optimum_is_that_of_the_matrices_with_the_reported_coefficients(self, shape):
        rng, patterns = np.random.default_rng(1), some_patterns(*shape)
        G, Hr, Hd = gaussian(rng, 24, 3), gaussian(rng, 2, 24), gaussian(rng, 2, 3)
        problem = irslib.problem_from_cells(G, Hr, Hd, cells=(4, 6), n_tiles=4, codebook=patterns)
        found = irslib.solve(problem)

        def power_w(modes):
            a, b, c, d = np.broadcast_to(patterns, (4, *shape[-3:]))[range(4), modes]
            channel = Hd + Hr @ np.diag(np.block([[a, b], [c, d]]).ravel()) @ G
            return irslib.solve(irslib.Problem(direct=channel, n_info=2)).power_w

        assert found.power_w == pytest.approx(
            min(map(power_w, itertools.product(range(shape[-3]), repeat=4))), rel=3e-4
        )
        coefficients = (found.cell_amplitudes * np.exp(1j * found.cell_phases_rad)).ravel()
        assert_serves(problem, found, Hd + Hr @ np.diag(coefficients) @ G)

    @pytest.mark.parametrize("suffix", [".npz", ".mat"])
    @pytest.mark.parametrize(("cells", "shape"), [((4, 6), (4, 2, 3)), ((8, 1), (4, 2, 1)), ((4, 1), (4, 3, 1, 1))])
    def test_files_keep_the_patterns(self, tmp_path, suffix, cells, shape):
        problem = irslib.draw_problem(Scenario(cells=cells, n_tiles=4), codebook=some_patterns(*shape))
        irslib.save_problem(problem, tmp_path / f"problem{suffix}")
        irslib.save_solution(irslib.solve(irslib.load_problem(tmp_path / f"problem{suffix}")), tmp_path / f"s{suffix}")
        again, found = irslib.load_solution(tmp_path / f"s{suffix}"), irslib.solve(problem)
        assert np.array_equal(again.cell_amplitudes, found.cell_amplitudes) and found.cell_amplitudes.shape == cells
        assert np.array_equal(again.cell_phases_rad, found.cell_phases_rad)

    @pytest.mark.parametrize("shape", [(5, 10, 6), (5, 60), (6, 10), (3, 5, 6, 10)])
    def test_a_wrong_shape_is_told_the_right_one(self, shape):
        with pytest.raises(InputError, match=r"codebook: expected shape \(S, 6, 10\)"):
            irslib.draw_problem(Scenario(), codebook=np.ones(shape))

    def test_phases_in_place_of_coefficients_are_warned_of(self):
        with pytest.warns(InputWarning, match="np.exp"):
            irslib.draw_problem(SMALL, codebook=irslib.draw_problem(SMALL).mode_phases_rad)

    def test_new_phases_over_old_channels_are_warned_of(self):
        problem = irslib.draw_problem(SMALL)
        rounded = np.round(problem.mode_phases_rad / np.pi) * np.pi
        with pytest.warns(InputWarning, match="codebook="):
            assert np.array_equal(problem.replace(mode_phases_rad=rounded).mode_phases_rad, rounded)
        problem.replace(mode_phases_rad=problem.mode_phases_rad - 2 * np.pi)
        problem.replace(mode_phases_rad=rounded, tiles=2 * problem.tiles)
        problem.without_codebook().replace(mode_phases_rad=rounded, tile_grid=problem.tile_grid)


def one_link(scenario, seed):
    direct = gaussian(np.random.default_rng(seed), 1, scenario.n_antennas)
    return irslib.Problem(direct=direct, n_info=1, sinr_db=scenario.sinr_db, noise_dbm=0)


def one_link_dbm(n_antennas, seed):
    return 10 - db(np.linalg.norm(gaussian(np.random.default_rng(seed), n_antennas)) ** 2)


class TestOwnProblem:
    @pytest.mark.parametrize(("method", "options"), [("far_design", {}), ("cells", {"refine": "optimal"})])
    def test_no_method_uses_the_scenarios_channels_instead(self, method, options, tmp_path):
        with pytest.raises(InputError, match="scenario's channels"):
            Study(out_dir=tmp_path, draws=1).run("own", [Point("own", method, options=options, problem=one_link)])

    @pytest.mark.parametrize("draws", [2, 3])
    def test_an_array_is_one_label_and_no_label_hides_a_result(self, draws, tmp_path):
        labels = {"place": np.array([10, 3]), "power_dbm": 7}
        point = Point("own", "optimal", {"n_antennas": 2, "info_distance_m": np.array([5, 9])}, {}, labels, one_link)
        rows = Study(out_dir=tmp_path, draws=draws).run("own", [point])
        assert (
            rows[["place", "info_distance_m", "power_dbm_label"]].values.tolist() == [["[10, 3]", "[5, 9]", 7]] * draws
        )
        assert rows["power_dbm"].tolist() == pytest.approx([one_link_dbm(2, seed) for seed in range(draws)], abs=2e-3)

    @pytest.mark.parametrize("workers", [1, 2])
    def test_any_method_is_swept_on_it_with_the_studys_seeds(self, tmp_path, workers):
        methods = ["optimal", "no_surface", "cvxpy", "algorithm1", lambda problem: [0]]
        points = [Point("mine", method, {"n_antennas": 3}, problem=one_link) for method in methods]
        rows = Study(out_dir=tmp_path, draws=2, seed=4, workers=workers).run("sinr", points)
        expected = [one_link_dbm(3, 4_000_000 + draw) for draw in range(2)] * len(methods)
        assert rows["power_dbm"].tolist() == pytest.approx(expected, abs=1e-3)
        assert Study(out_dir=tmp_path, rows_dir=tmp_path).run("sinr", []).equals(rows)

    def test_maximise_takes_it_and_threads(self, tmp_path):
        options = {"objective": "min_sinr", "max_power_dbm": 10, "threads": 2}
        rows = Study(out_dir=tmp_path).run("rate", [Point("mine", "maximise", options=options, problem=one_link)])
        assert rows["value"].item() == pytest.approx(20 - one_link_dbm(8, 0), abs=0.01)

    def test_its_rows_are_never_reused_and_a_wrong_result_is_named(self, tmp_path):
        for n in (2, 5):
            point = Point("mine", "optimal", problem=lambda one, seed, n=n: one_link(one.replace(n_antennas=n), seed))
            assert Study(out_dir=tmp_path).run("own", [point])["power_dbm"].item() == pytest.approx(one_link_dbm(n, 0))
        with pytest.raises(InputError, match="the result of a point's `problem`: expected a Problem"):
            Study(out_dir=tmp_path).run("own", [Point("mine", "optimal", problem=lambda *_: None)])

    def test_the_time_of_other_threads_counts(self, tmp_path):
        def spin():
            while time.thread_time() < 0.2:
                pass
            return [0]

        point = Point("mine", lambda _: ThreadPoolExecutor().submit(spin).result(), problem=one_link)
        assert Study(out_dir=tmp_path).run("own", [point])["seconds"].item() >= 0.19

    def test_a_run_returns_its_own_rows_whoever_else_writes_to_the_folder(self, tmp_path, monkeypatch, capsys):
        Study(out_dir=tmp_path / "other", draws=3).run("same", [Point("theirs", "no_surface")])
        copy = shutil.copyfile
        monkeypatch.setattr(experiment.shutil, "copyfile", lambda one, to: copy(tmp_path / "other" / one.name, to))
        study = Study(out_dir=tmp_path)
        assert study.run("same", [Point("mine", "random_modes")])["curve"].tolist() == ["mine"]
        study.check()
        assert "`same` (1 draw)" in capsys.readouterr().out


DIRECT = 1e-3 * np.array([[1, 0, 0], [0, 2j, 0]])  # orthogonal, so each receiver needs Γ σ² / ‖h‖²
TARGETS = {"sinr_db": 10, "noise_dbm": -80}
DIRECT_DBM = -70 + db(1e6 + 1e6 / 4)


class TestNoSurface:
    def test_a_design_needs_no_modes_to_be_compared(self):
        problem = irslib.Problem(direct=[[1e-3, 2e-3]], n_info=1)
        found = verified(problem, irslib.solve(problem, "no_surface"), Goal(None, None))
        assert found["power_dbm"] == pytest.approx(problem.sinr_db[0] + problem.noise_dbm[0] - db(5e-6), abs=1e-3)

    def test_a_problem(self):
        problem = irslib.Problem(direct=DIRECT, n_info=2, **TARGETS)
        found = irslib.solve(problem)
        assert found.status == "optimal" and found.power_dbm == pytest.approx(DIRECT_DBM, abs=1e-3)
        assert irslib.evaluate(problem, None, found.beams).feasible and not problem.has_surface
        assert problem.replace(direct=DIRECT[:, :2]).n_antennas == 2
        assert not irslib.draw_problem(SMALL).replace(tiles=None).has_surface

    @pytest.mark.parametrize(
        ("arrays", "options", "count"),
        [
            ({"Hd": DIRECT}, {}, 1),
            ({"direct": DIRECT, "n_info": 2}, {}, 1),
            ({"H": DIRECT}, {"keys": {"Hd": "H"}}, 1),
            ({"Hd": DIRECT.conj().T}, {"receivers": "columns", "conjugate": True}, 1),
            ({"Hd": np.stack([DIRECT] * 4, axis=2)}, {"realisations": "last"}, 4),
            ({"Hd": np.stack([DIRECT.T] * 4)}, {"axes": {"Hd": "realisation,antenna,receiver"}}, 4),
        ],
    )
    def test_a_file(self, tmp_path, arrays, options, count):
        savemat(tmp_path / "direct.mat", arrays)
        problems = irslib.load_problems(tmp_path / "direct.mat", **TARGETS, **options)
        assert len(problems) == count and all(np.array_equal(one.direct, DIRECT) for one in problems)
        assert irslib.solve(problems[-1]).power_dbm == pytest.approx(DIRECT_DBM, abs=1e-3)

    @pytest.mark.parametrize(
        ("arrays", "options", "message"),
        [
            ({"Hd": DIRECT, "H_BI": DIRECT, "H_IU": DIRECT}, {}, "--keys G=NAME"),
            ({"direct": DIRECT, "tile": np.ones((1, 2, 2, 3))}, {}, "misspelt"),
            ({"Hd": np.stack([DIRECT] * 4)}, {}, "--realisations"),
            ({"Hd": DIRECT}, {"bits": 1}, "a surface to apply to"),
        ],
    )
    def test_a_file_that_may_mean_something_else_is_refused(self, tmp_path, arrays, options, message):
        savemat(tmp_path / "direct.mat", arrays)
        with pytest.raises(InputError, match=message):
            irslib.load_problems(tmp_path / "direct.mat", **TARGETS, **options)

    @needs_shared
    def test_the_command_line(self, capsys):
        path = SHARED / "reference" / "tables" / "no_surface.mat"
        assert main(["solve", str(path), "--sinr-db", "10", "--noise-dbm", "-80"]) == 0
        assert "-8.853 dBm" in capsys.readouterr().out


class TestForAPaper:
    @pytest.fixture
    def rows(self, tmp_path):
        names = {"optimal": "best_1 & co", "random_mrt": "50% MRT"}
        points = [Point(name, one, SIZE | {"sinr_db": at}) for one, name in names.items() for at in (-10, 60)]
        return Study(out_dir=tmp_path, draws=3).run("sweep", points)

    def test_a_figure_is_one_column_wide_and_all_its_type_lies_inside(self, rows):
        figure = plots.for_paper(plots.curves({"": rows}, "sinr_db", "SINR target (dB)", title="A headline"))
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
        assert figure.get_figwidth() == 3.5 and box.x0 >= 0 and box.x1 <= 3.5 and not figure.get_suptitle()
        assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}

    def test_a_table_has_the_means_and_their_intervals(self, rows, tmp_path):
        powers = select(rows, method="optimal", sinr_db=-10)["power_dbm"]
        latex = latex_table(rows, "sinr_db")
        assert rf"best\_1 \& co & ${powers.mean():.1f} \pm {4.303 * powers.std() / 3**0.5:.1f}$ & " in latex
        assert r"sinr db & -10 & 60 \\" in latex and latex.count(r"50\% MRT") == 1 and r"& -- \\" in latex

    def test_a_curves_name_may_hold_mathematics(self, rows):
        assert r"$\eta_1$ at 5\% &" in latex_table(rows.replace("50% MRT", r"$\eta_1$ at 5%"), "sinr_db")

    @pytest.mark.parametrize("draw", [latex_table, lambda rows, x: plots.curves({"": rows}, x, "")])
    def test_points_that_cannot_be_placed_are_named(self, rows, draw):
        with pytest.raises(InputError, match="sinr_dB"):
            draw(rows, "sinr_dB")
        with pytest.warns(InputWarning, match="50% MRT.*no 'sinr_db'"):
            assert "nan" not in str(draw(rows.assign(sinr_db=rows["sinr_db"].where(rows["point"] < 2)), "sinr_db"))
