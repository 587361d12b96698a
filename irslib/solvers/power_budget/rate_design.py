"""Finds a design with a high weighted sum rate under a power budget ("The sum rate" in docs/maximise.md).

`rate_search.py` finds a setting and SINRs, and this file finds their beams. That search leaves the energy receivers
(ERs) out. If there are any, two steps then alternate: the best rates for a setting, and a setting that needs less power
for those rates.
"""

import numpy as np
from scipy.optimize import minimize

from irslib.solvers.beams.compiled import BeamSolution, power_gradient
from irslib.solvers.power_budget.budget_problem import LOG_OF_INFINITY, BudgetProblem, Design, Targets, better
from irslib.solvers.power_budget.rate_search import (
    ASCENT_SHARE,
    NEGLIGIBLE_SHARE,
    WORTHWHILE_FACTOR,
    Uplink,
    best_point,
    promising_sets,
    sum_rate,
)
from irslib.solvers.proof.bounds.norms import largest_norms, vector_norms
from irslib.units import from_db, to_db

# The values in this block concern ERs, and are tuned. Higher ones find better designs on average, and take longer.
MAX_ROUNDS = 8  # of the two steps that alternate
MAX_SETS_WITH_ERS = 11  # the other sets of users that are then tried; four users have this many neighbouring sets
# Up to this many tiles get a more thorough search, which costs them little. It draws so many starts, and improves the
# best few.
FEW_TILES = 6
RANDOM_STARTS_WITH_ERS = 64
FINALISTS_WITH_ERS = 12

# SINRs that use exactly the power budget are lowered by this much, which covers the tolerance of the beam solver.
SPARE_DB = 1e-5
# The search for a common scale of the SINRs reaches this far below the highest and 0 dB, where IRs cost no power.
SCALE_RANGE_DB = 150.0


def best_design(uplink: Uplink, first: Design, effort: int) -> Design:
    """Search for the highest rate. `first` serves the ERs and no IR. `effort` multiplies the starts of free phases."""
    budget_problem = uplink.budget_problem
    problem = budget_problem.problem
    setting, amplitudes = best_point(uplink, effort)
    sinr = uplink.sinr(setting, amplitudes)
    if problem.n_energy == 0:
        best = better(first, _scaled_to_budget(budget_problem, setting, sinr, is_tight=True))
        if budget_problem.clock.left_s <= 0:  # the solve for the beams may have been cut short
            best = better(best, _by_duality(uplink, setting, amplitudes))
        return best

    # The one setting is good for the IRs, and the other for the ERs.
    starts = [(start, start_sinr) for start in (setting, first.setting) for start_sinr in (sinr, uplink.equal_sinr())]
    best = first
    if budget_problem.clock.limit_s < np.inf:  # there may be time to improve only one, so the best comes first
        scaled = [better(first, _scaled_to_budget(budget_problem, *start)) for start in starts]
        starts = [starts[place] for place in np.argsort([-design.value for design in scaled], kind="stable")]
        best = max(scaled, key=lambda design: design.value)
    for start, start_sinr in starts:
        if budget_problem.clock.left_s > 0 or best is first:
            best = better(best, optimise_rates(budget_problem, start, start_sinr))
    best = _alternate(uplink, best)

    # The ERs can change which users are best served, and on a small surface they leave local maxima far apart.
    user_sets = promising_sets(uplink, best.targets.sinr)[:MAX_SETS_WITH_ERS]
    starts = [(best.setting, uplink.equal_sinr(user_set)) for user_set in user_sets]
    if problem.n_tiles <= FEW_TILES:
        starts += _best_of_random_starts(uplink)
    value_before = best.value
    for start, start_sinr in starts:
        if not budget_problem.clock.expired:
            best = better(best, optimise_rates(budget_problem, start, start_sinr))
    return _alternate(uplink, best) if best.value > WORTHWHILE_FACTOR * value_before else best


def _best_of_random_starts(uplink: Uplink) -> list[tuple[np.ndarray, np.ndarray]]:
    """Draw many starts (setting, SINRs), and return the few that have the highest rates once they serve the ERs too."""
    budget_problem = uplink.budget_problem
    clock = budget_problem.clock.part(ASCENT_SHARE)
    designs = []
    for _ in range(RANDOM_STARTS_WITH_ERS):
        if clock.expired:
            break
        # Each user asks for a random share of the rate that it could have alone.
        shares = uplink.spare_rng.random(len(uplink.users))
        sinr = np.zeros(budget_problem.problem.n_info)
        sinr[uplink.users] = np.expm1(shares / shares.max() * np.log1p(uplink.largest_gains))
        design = _scaled_to_budget(budget_problem, uplink.random_setting(), sinr)
        if design is not None:
            designs.append(design)
    designs.sort(key=lambda design: -design.value)
    return [(design.setting, design.targets.sinr) for design in designs[:FINALISTS_WITH_ERS]]


def _alternate(uplink: Uplink, best: Design) -> Design:
    """Improve a design with ERs, by searching in turn for a setting that needs less power and for higher rates.

    `optimise_rates` cannot switch a user on, so it also starts from equal SINRs for all users.
    """
    budget_problem = uplink.budget_problem
    for _ in range(MAX_ROUNDS):
        if budget_problem.clock.left_s <= 0:
            break
        value_before = best.value
        setting = budget_problem.search_setting(best.targets, best.setting)
        for start_sinr in (best.targets.sinr, uplink.equal_sinr()):
            best = better(best, optimise_rates(budget_problem, setting, start_sinr))
        if best.value <= WORTHWHILE_FACTOR * value_before or budget_problem.clock.expired:
            break
    return best


def _by_duality(uplink: Uplink, setting: np.ndarray, amplitudes: np.ndarray) -> Design | None:
    """Turn a point of the uplink into a design for a problem without ERs, with no call of the beam solver.

    By uplink-downlink duality, the uplink's MMSE receive filters, used as beams, reach the same SINRs with the same
    total power. Their powers solve a linear system. This takes milliseconds even for many users, so it serves after
    Ctrl-C. It is less careful about rounding than the beam solver, and gives None if a power comes out negative.
    """
    problem = uplink.budget_problem.problem
    sinr = uplink.sinr(setting, amplitudes)
    is_on = sinr[uplink.users] > 0
    served = uplink.users[is_on]
    channel = uplink.scaled(problem.channel(setting))[is_on]
    z = channel * amplitudes[is_on, None] / np.linalg.norm(amplitudes)
    filters = np.linalg.solve(np.eye(len(z)) + z @ z.conj().T, z).conj()  # (served, N)
    filters /= vector_norms(filters)[:, None]

    # Each user's signal over its SINR, less its interference, must equal the noise, which is 1.
    gains = np.abs(channel @ filters.T) ** 2  # (receiver, beam)
    system = -gains
    np.fill_diagonal(system, np.diag(gains) / sinr[served])
    powers = np.linalg.solve(system, np.ones(len(served)))
    if not np.all(powers > 0):
        return None
    beams = np.zeros(problem.direct.shape, complex)
    beams[served] = filters * np.sqrt(problem.max_power_w * powers)[:, None]
    return Design(sum_rate(uplink.budget_problem, sinr), setting, beams, Targets(sinr))


def _scaled_to_budget(
    budget_problem: BudgetProblem, setting: np.ndarray, sinr: np.ndarray, is_tight: bool = False
) -> Design | None:
    """Scale the SINRs (K,) by one factor until their beams use up the power budget, and return that design.

    `is_tight` says that they do so already, which saves the search for the factor.
    """
    problem = budget_problem.problem
    info_channel = problem.channel(setting)[: problem.n_info]
    snr_alone = problem.max_power_w * vector_norms(info_channel) ** 2 / problem.noise_w  # no SINR can be higher
    is_on = (sinr > 0) & (snr_alone > 0)
    if not is_on.any():
        return None

    def targets_at(scale_db: float) -> Targets:
        return Targets(from_db(scale_db) * sinr * is_on)

    highest_db = -SPARE_DB if is_tight else float(to_db(np.min(snr_alone[is_on] / sinr[is_on])))
    lowest_db = min(highest_db, -float(to_db(sinr.max()))) - SCALE_RANGE_DB
    design = budget_problem.highest_level(setting, targets_at, lowest_db, highest_db)
    if design is None:
        return None
    return design._replace(value=sum_rate(budget_problem, design.targets.sinr))


class _OutOfTime(Exception):
    """Leaves SLSQP, which has no way of being told to stop within an iteration."""


def optimise_rates(budget_problem: BudgetProblem, setting: np.ndarray, sinr: np.ndarray) -> Design | None:
    """Find the locally best rates for a setting, with the ERs served too, starting from the SINRs (K,).

    SLSQP maximises the weighted sum of the rates, subject to their least power being within the power budget. An IR
    whose SINR is zero stays switched off. The setting is fixed, unless it consists of a few free phases, which are then
    variables too. Once no time is left, the result is the best design that SLSQP has passed.
    """
    start = _scaled_to_budget(budget_problem, setting, sinr)
    if start is None:
        return None
    problem = budget_problem.problem
    is_on = start.targets.sinr > 0
    weights = budget_problem.weights[is_on] / budget_problem.weights.max()
    n_rates = len(weights)
    n_phases = problem.n_tiles if problem.has_free_phases and problem.n_tiles <= FEW_TILES else 0
    start_rates = np.log1p(start.targets.sinr[is_on])
    unit = min(start_rates.max(), 1)  # in nats; SLSQP's tolerance is absolute, and too coarse for low rates
    start_channel = problem.channel(setting)

    # A point x holds the rates in that unit, and then any phases.
    def setting_at(x: np.ndarray) -> np.ndarray:
        return x[n_rates:] % (2 * np.pi) if n_phases else setting

    def channel_at(x: np.ndarray) -> np.ndarray:
        return problem.channel(setting_at(x)) if n_phases else start_channel

    def sinr_at(x: np.ndarray) -> np.ndarray:
        all_sinr = np.zeros(problem.n_info)
        all_sinr[is_on] = np.expm1(unit * x[:n_rates])
        return all_sinr

    best = start

    def solve_at(x: np.ndarray) -> BeamSolution:
        nonlocal best
        targets = Targets(sinr_at(x))
        solved = budget_problem.beams_for(channel_at(x), targets)
        if solved.power_w <= problem.max_power_w:
            best = better(best, Design(sum_rate(budget_problem, targets.sinr), setting_at(x), solved.beams, targets))
        if budget_problem.clock.left_s <= 0:
            raise _OutOfTime
        return solved

    def negated_sum_rate(x: np.ndarray) -> tuple[float, np.ndarray]:
        return -weights @ x[:n_rates], np.append(-weights, np.zeros(n_phases))

    def log_spare_power(x: np.ndarray) -> float:
        """Return the logarithm of the power budget over the least power, which must not be negative."""
        solved = solve_at(x)
        return max(np.log(problem.max_power_w) - np.log(solved.power_w), -LOG_OF_INFINITY)

    def log_spare_power_gradient(x: np.ndarray) -> np.ndarray:
        """The least power rises with an IR's target Γ = exp(rate) - 1 at the slope y |h f|² / Γ², by the Lagrangian."""
        solved, channel, all_sinr = solve_at(x), channel_at(x), sinr_at(x)
        signals_w = np.abs(np.sum(channel * solved.beams, axis=1)) ** 2
        priced_signals_w = (solved.dual * signals_w)[: problem.n_info][is_on]
        slopes_w = priced_signals_w / all_sinr[is_on] ** 2 * (1 + all_sinr[is_on]) * unit
        if n_phases:
            # An IR that is off has a zero dual variable, so any target that can be divided by will do for it.
            by_channel = power_gradient(channel, np.where(is_on, all_sinr, 1), solved.beams, solved.dual)
            by_coefficients = problem.tiles.reshape(n_phases, -1) @ by_channel.ravel()
            slopes_w = np.append(slopes_w, -(by_coefficients * np.exp(1j * x[n_rates:])).imag)
        return -slopes_w / solved.power_w

    # The gradient divides by the SINR, so no rate may be zero. No rate can exceed that of a user who is served alone.
    largest_gains = largest_norms(problem.direct, problem.tiles)[: problem.n_info] ** 2
    highest_rates = np.log1p(problem.max_power_w * largest_gains / problem.noise_w)[is_on]
    bounds = [(NEGLIGIBLE_SHARE, NEGLIGIBLE_SHARE + rate / unit) for rate in highest_rates]
    try:
        found = minimize(
            negated_sum_rate,
            np.append(start_rates / unit, setting[:n_phases]),
            jac=True,
            method="SLSQP",
            bounds=bounds + [(-np.inf, np.inf)] * n_phases,
            constraints={"type": "ineq", "fun": log_spare_power, "jac": log_spare_power_gradient},
        )
    except _OutOfTime:
        return best
    return better(best, _scaled_to_budget(budget_problem, setting_at(found.x), sinr_at(found.x)))
