"""A few periods of the best plan are annealed again."""

from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.codegen.moves import at_temperature
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.search.annealing.stretches import Stretches
from gpuopt.search.annealing.windows import deal_stretch
from gpuopt.search.default.solver import DefaultSolver
from tests.helpers.engines import WINDOW_KINDS, check_state, stirred_engine
from tests.helpers.pushback_studies import write_pit


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)])
def test_no_move_touches_a_period_outside_the_stretch(tmp_path, device, seed):
    engine, stretch = stirred_engine(tmp_path, seed, device, overrides={"periods": 5}), range(1, 4)
    before, never = engine.slots.plan(), engine.problem.periods
    for _ in range(4):
        engine.scorer.score()
        owner = deal_stretch(stretch, never, 2, engine.random)
        engine.mover.anneal(MoveBatch(200, WINDOW_KINDS, at_temperature(np.inf), smooth=True, owner=owner))
    after = engine.slots.plan()
    assert (after.period != before.period).any()
    for period in set(range(never)) - set(stretch):
        np.testing.assert_array_equal(after.period == period, before.period == period)
        np.testing.assert_array_equal(after.policy[period], before.policy[period])
    check_state(engine)


@pytest.mark.slow
@pytest.mark.parametrize("operation", ["fitted", "rule"])
def test_stretches_improve_a_plan_of_short_annealing_runs(tmp_path, monkeypatch, operation):
    parameters, gains, improve_best = DefaultSolver.parameters, [], Stretches.improve_best
    short = replace(parameters, annealing=replace(parameters.annealing, moves_per_block=10))
    monkeypatch.setattr(DefaultSolver, "parameters", short)

    def noting_gain(own):
        before = own._run.objective
        improve_best(own)
        gains.append(own._run.objective / before - 1)

    monkeypatch.setattr(Stretches, "improve_best", noting_gain)
    slow = {"periods": 16, "quantities": {"feed": {"max": 10_000}, "mined": {"max": 25_000}}, "operation": operation}
    study = gpuopt.load_study(write_pit(tmp_path, pushbacks=None)[0], slow)
    result = gpuopt.optimize(study, iterations=400_000, backend="cpu", threads=1)
    assert gains[0] > 1e-4
    assert min(gains) > -1e-6
    assert result.objective <= result.bound
