"""Exact solves of parts of a schedule keep every constraint, and gain what they say."""

from dataclasses import replace
from itertools import product

import highspy
import numpy as np
import pytest
import yaml

import gpuopt
from gpuopt.blocks.timing import Timing
from gpuopt.bound.envelope.envelope import envelope
from gpuopt.plans import reference
from gpuopt.plans.feasibility import timing_fault
from gpuopt.plans.plan import random_plan, top_down
from gpuopt.search.exact.effects import Effects
from gpuopt.search.exact.programme import Effort, Standing, solve_part
from gpuopt.search.exact.regions import Region, freedom_in
from gpuopt.search.exact.search import ExactSearch, can_solve_exactly
from gpuopt.support.deadline import NO_DEADLINE
from gpuopt.support.highs import set_options
from tests.helpers.studies import load_problem, slopes_hold, write_random, write_tiny, write_wide

pytestmark = pytest.mark.slow

EFFORT = Effort(nodes=10_000, least_gain=0, deadline=NO_DEADLINE)


def write_without_piles(folder, seed):
    """Two mines in ten scenarios, with a sinking rate, blocks that have their own destination, and a crusher."""
    path = write_random(folder, 4 * seed + 3)
    study = yaml.safe_load(path.read_text())
    del study["mining_width"], study["quantities"]["stored"], study["locations"]["low"], study["locations"]["high"]
    for each in [*study["materials"].values(), study["locations"]["crusher"]]:
        each["to"] = [name for name in each["to"] if name not in ("low", "high")]
    study["quantities"]["mining"]["price"] = -2
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    return path


def excess_in(problem, valuation):
    """(T, S, L): by how much each limit is missed; negative for slack, and 0 where it does not apply."""
    values = dict(zip(problem.spec.quantities, valuation.quantities, strict=True))
    by_limit = zip(problem.model.limits, valuation.levels, strict=True)
    return np.dstack(
        [np.where(each.applies[:, None], each.sign * (values[each.quantity] - level), 0) for each, level in by_limit]
    )


def priced_value(problem, plan, schedule):
    """None if it breaks a rule or a hard limit."""
    valuation = reference.value_plan(problem, plan := replace(plan, period=schedule))
    is_hard = [limit.hard for limit in problem.model.limits]
    is_feasible = (excess_in(problem, valuation)[..., is_hard] <= 1e-6).all() and not timing_fault(problem, plan)
    return valuation.objective if is_feasible and slopes_hold(problem, schedule) else None


@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_solve_finds_the_best_of_all_the_schedules_in_its_region(tmp_path, seed, is_local):
    problem, clusterings = load_problem(write_without_piles(tmp_path, seed))
    random = np.random.default_rng(seed)
    plan = replace(random_plan(problem, clusterings, random), purchases=problem.model.purchases.most * [[1], [0]])
    assert can_solve_exactly(problem, plan)
    effects, schedule = Effects(problem, envelope(problem, plan), plan), problem.timing.latest.copy()
    now, gains = Standing(schedule, excess_in(problem, reference.value_plan(problem, plan))), []
    np.testing.assert_allclose(effects.excess(schedule), now.excess, atol=1e-6)
    prices = np.zeros((problem.periods, len(problem.model.limits), problem.scenarios))
    spread = problem.made_minable(top_down(problem, plan).period * 4)
    now = solve_part(effects, now, Timing(spread, schedule), EFFORT._replace(nodes=1)).standing
    for first in range(problem.periods - 1):
        freedom = freedom_in(Region(range(first, first + 2), 8, is_local), now.schedule, effects, prices, random)
        options, answer = [], solve_part(effects, now, freedom, EFFORT)
        free = np.flatnonzero(freedom.earliest < freedom.latest)
        for periods in product(*(range(freedom.earliest[each], freedom.latest[each] + 1) for each in free)):
            other = now.schedule.copy()
            other[free] = periods
            options.append(priced_value(problem, plan, other))
        before, now = priced_value(problem, plan, now.schedule), answer.standing
        assert answer.is_optimal
        assert priced_value(problem, plan, now.schedule) == pytest.approx(
            max(each for each in options if each is not None)
        )
        fresh = excess_in(problem, reference.value_plan(problem, replace(plan, period=now.schedule)))
        np.testing.assert_allclose(now.excess, fresh, atol=1e-6)
        gains.append(priced_value(problem, plan, now.schedule) - before)
    assert max(gains) > 0


@pytest.mark.parametrize("threads", [1, 3])
def test_exact_solves_improve_on_the_annealer_and_a_seed_fixes_them(tmp_path, monkeypatch, threads):
    gains, improve = [], ExactSearch.improve

    def noting_gains(self, *arguments):
        before = self._run.best.objective
        improve(self, *arguments)
        gains.append(self._run.best.objective - before)

    monkeypatch.setattr(ExactSearch, "improve", noting_gains)
    study = gpuopt.load_study(write_wide(tmp_path, 0), {"quantities": {"mining": {"price": -2}}})
    one, other = (gpuopt.optimize(study, iterations=6_000_000, threads=threads, backend="cpu") for _ in range(2))
    assert max(gains) > 0
    assert one.schedule == other.schedule
    assert priced_value(one._problem, one._plan, one._plan.period) == pytest.approx(one.objective)


def test_an_option_that_highs_refuses_is_not_passed_over():
    with pytest.raises(RuntimeError, match="refuses its option no_such_thing"):
        set_options(highspy.Highs(), output_flag=False, no_such_thing=1)


def test_a_study_with_a_stockpile_is_left_to_the_annealer(tmp_path):
    problem, clusterings = load_problem(write_tiny(tmp_path))
    assert not can_solve_exactly(problem, random_plan(problem, clusterings, np.random.default_rng(0)))
