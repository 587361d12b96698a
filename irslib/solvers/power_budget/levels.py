"""Maximises the minimum SINR or the minimum harvested power under a power budget (docs/bounds.md, section 10).

A *level* is a common target: an SINR in dB for all information receivers (IRs), or a harvested power in dBm for all
energy receivers (ERs). The other kind of receiver keeps its own targets. The least power rises with the level. So the
value of a setting is the level at which its beams use up the power budget, and a level whose least power provably
exceeds the power budget is an upper bound.
"""

import math

import numpy as np

from irslib.conclusion import cap_cutoff_w
from irslib.harvesters import Harvester, harvested_w
from irslib.measured_harvester import MeasuredHarvester
from irslib.solvers.power_budget.budget_problem import BudgetProblem, Design, Targets, better
from irslib.solvers.proof.bounds.norms import largest_norms
from irslib.units import from_db, from_dbm, to_db, to_dbm

# The proof is first sought this far above the best value. A single user's rate then lies within 0.1 % of its bound.
STEP_DB = 0.004
# A receiver that gets this share (-80 dB) of the most that it could is as good as left out. It sets the lowest level.
NEGLIGIBLE_SHARE = 1e-8
LEAST_INPUT_W = 1e-32  # the least RF power that an ER is asked for, just above the -300 dBm that a Problem can hold
ROUNDING = 1e-9  # is added to upper bounds, as a share or in dB, and is far more than their rounding errors

# The remaining values are tuned. They trade time for a better design or a tighter bound, and cannot make a bound false.
MAX_ROUNDS = 8  # of searches, or of quick proofs
WORTHWHILE_DB = 0.02  # a search that gains less than this is the last
STRIDE_GROWTH = 4  # of the step to the next aim, which goes at most halfway to a level that is out of reach
QUICK_SHARE = 1 / 16  # a proof is quick if it ends within this share of the time and the work that are left
MAX_PROOFS = 8
PROOF_SHARE = 1 / 2  # of what is left, for a proof that may have to be repeated at a higher level
CAUTION = 1.2  # a repeated proof has less time, so its gap in dB is expected to be this many times the last one


def _input_w(harvester: Harvester, output_w: float) -> float:
    """Return the RF power that gives this output. Below a measured table it is the first point's, and above it inf."""
    if not isinstance(harvester, MeasuredHarvester) or type(harvester).input_w is not MeasuredHarvester.input_w:
        return harvester.input_w(output_w)
    if output_w > harvester.outputs_w[-1]:
        return math.inf
    return harvester.input_w(max(output_w, harvester.outputs_w[0]))


class Levels:
    """The searches and proofs over the levels of the harvest (if `of_harvest`) or of the SINR.

    No setting gets beyond the level `top`. The level `bottom` asks for next to nothing.
    """

    def __init__(self, budget_problem: BudgetProblem, of_harvest: bool) -> None:
        self.budget_problem = budget_problem
        self.of_harvest = of_harvest
        problem = budget_problem.problem
        self.has_one_kind = (problem.n_info if of_harvest else problem.n_energy) == 0  # of receiver

        # No receiver gets more than the whole power budget would give it with every tile in phase.
        most_received_w = problem.max_power_w * largest_norms(problem.direct, problem.tiles) ** 2 * (1 + ROUNDING)
        if of_harvest:
            most_input_w = most_received_w[problem.n_info :]
            self.top = min(self._outputs_dbm(most_input_w))
            starved = min(self._outputs_dbm(NEGLIGIBLE_SHARE * most_input_w))
            # Even that share of the input may saturate a harvester, so take the same share of the output too.
            self.bottom = min(starved, self.top + float(to_db(NEGLIGIBLE_SHARE)))
        else:
            snrs = most_received_w[: problem.n_info] / problem.noise_w
            most_sinr = snrs[budget_problem.weights > 0].min() + NEGLIGIBLE_SHARE**2  # not zero, even out of reach
            self.top = float(to_db(most_sinr))
            self.bottom = float(to_db(NEGLIGIBLE_SHARE * min(most_sinr, 1)))

    def _outputs_dbm(self, inputs_w: np.ndarray) -> list[float]:
        """Return what each ER harvests from its RF power (J,). An output of zero gets a finite level."""
        pairs = zip(self.budget_problem.problem.harvesters, inputs_w, strict=True)
        outputs_w = [harvested_w(*pair) for pair in pairs]
        return [float(to_dbm(max(output_w, np.finfo(float).tiny))) for output_w in outputs_w]

    def targets(self, level: float) -> Targets:
        """Return what the receivers must get at a level."""
        problem = self.budget_problem.problem
        if not self.of_harvest:
            return Targets(from_db(level) * (self.budget_problem.weights > 0))
        output_w = float(from_dbm(level))
        inputs_w = [max(_input_w(harvester, output_w), LEAST_INPUT_W) for harvester in problem.harvesters]
        return Targets(problem.sinr, np.array(inputs_w))

    def design(self, setting: np.ndarray, budget_factor: float = 1.0) -> Design | None:
        """Return a setting's design at the highest level that `budget_factor` times the power budget allows."""
        return self.budget_problem.highest_level(setting, self.targets, self.bottom, self.top, budget_factor)

    def search(self, best: Design) -> Design:
        """Improve a design by local searches. A setting that needs less power at its level can reach a higher one."""
        for _ in range(MAX_ROUNDS):
            setting = self.budget_problem.search_setting(best.targets, best.setting)
            if np.array_equal(setting, best.setting):
                break
            value_before = best.value
            best = self._climb(better(best, self.design(setting)))
            if best.value < value_before + WORTHWHILE_DB or self.budget_problem.clock.expired:
                break
        return best

    def _climb(self, best: Design) -> Design:
        """Raise the level of free phases as far as it goes near them, by bisection on the level that they aim at.

        A search at the design's own level can gain very little, if the other kind of receiver sets most of the power.
        It then serves those receivers better than they need, and only a higher aim turns that surplus to use.
        """
        budget_problem = self.budget_problem
        if self.has_one_kind or not budget_problem.problem.has_free_phases or budget_problem.error:
            return best
        out_of_reach = self.top
        stride_db = STEP_DB
        while out_of_reach > best.value + 2 * STEP_DB and not budget_problem.clock.expired:
            aim = min(best.value + stride_db, (best.value + out_of_reach) / 2)
            best = better(best, self.design(budget_problem.nearby_phases(self.targets(aim), best.setting)))
            if best.value < aim:
                out_of_reach = aim
            stride_db *= STRIDE_GROWTH
        return best

    def use_spare_time(self, best: Design, upper_bound: float | None) -> Design:
        """If a time limit has left time, and the design with free phases is not proven, search on."""
        budget_problem = self.budget_problem
        has_time = budget_problem.clock.limit_s < math.inf and not budget_problem.clock.expired
        is_proven = upper_bound is not None and upper_bound <= best.value + 2 * STEP_DB
        if is_proven or not has_time or not budget_problem.problem.has_free_phases or budget_problem.error:
            return best
        return self._climb(better(best, self.design(budget_problem.phases_in_spare_time(best.targets, best.setting))))

    def by_quick_proofs(self, best: Design) -> tuple[Design, float | None]:
        """Improve a design by least-power proofs just above its level, for as long as those are quick.

        Each proof finds a better setting, or shows that there is none. Returns the best design and an upper bound,
        which is None if the proofs were slow or too many. With free phases or a channel error, none is tried.
        """
        budget_problem = self.budget_problem
        if budget_problem.problem.has_free_phases or budget_problem.error or budget_problem.is_overdue:
            return best, None
        for _ in range(MAX_ROUNDS):
            level = best.value + STEP_DB
            if level >= self.top:
                return best, self.top
            solved = budget_problem.prove(budget_problem.with_targets(self.targets(level), is_capped=True), QUICK_SHARE)
            if solved.status == "infeasible":
                return best, level
            if solved.power_w is not None:
                best = better(best, self.design(solved.setting))
            if solved.status != "optimal":
                break
        return best, None

    def prove(self, best: Design) -> tuple[Design, float]:
        """Return the best design, which a proof may have improved, and an upper bound on the level."""
        budget_problem = self.budget_problem
        problem = budget_problem.problem
        has_one_kind = self.has_one_kind  # any lower bound on the power then bounds the level
        share = 1 if has_one_kind else PROOF_SHARE

        upper_bound = self.top
        level = best.value + STEP_DB
        for _ in range(MAX_PROOFS):
            if level >= upper_bound or budget_problem.clock.expired:
                break
            at_level = budget_problem.with_targets(self.targets(level), is_capped=True)
            solved = budget_problem.prove(at_level, share, best.setting)
            if solved.status == "infeasible":
                return best, level
            value_before = best.value
            if solved.power_w is not None:
                best = better(best, self.design(solved.setting))
            if not solved.lower_bound_w:
                break

            if has_one_kind:
                power_factor = cap_cutoff_w(problem) / solved.lower_bound_w
                upper_bound = min(upper_bound, self._level_needing(power_factor, level))
                if best.value < value_before + STEP_DB:
                    break
            if has_one_kind or solved.status == "optimal":
                level = best.value + STEP_DB
            else:
                level = self._next_level_to_prove(best, level, solved.lower_bound_w)
        return best, upper_bound

    def _level_needing(self, power_factor: float, level: float) -> float:
        """With one kind of receiver, return a level that needs at least `power_factor` ≥ 1 times this one's power."""
        inputs_w = self.targets(level).input_w
        if inputs_w is None:
            return float(level + to_db(power_factor)) + ROUNDING
        return max(self._outputs_dbm(power_factor * inputs_w)) + ROUNDING

    def _next_level_to_prove(self, best: Design, failed_level: float, bound_w: float) -> float:
        """Guess a level that a proof can rule out, after one at `failed_level` has reached only `bound_w`.

        The next lower bound is expected to lie about as far below the best setting's power. So the guess is the level
        at which that setting exceeds the power budget by this ratio, but at most halfway to `top`.
        """
        budget_problem = self.budget_problem
        channel = budget_problem.problem.channel(best.setting)
        gap_ratio = budget_problem.beams_for(channel, self.targets(failed_level)).power_w / bound_w
        expected_ratio = min(gap_ratio, 1 / NEGLIGIBLE_SHARE) ** CAUTION  # the gap itself can be infinite
        guess = better(best, self.design(best.setting, expected_ratio)).value + STEP_DB
        halfway = (max(failed_level, best.value + STEP_DB) + self.top) / 2
        return min(guess, halfway)
