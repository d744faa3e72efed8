"""The search's parts can be replaced, and their numbers are checked."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.plans import reference
from gpuopt.plans.plan import empty_plan, random_plan, stream_shares, top_down
from gpuopt.plans.streams import ShareTable, even_shares
from gpuopt.search.annealing.annealer import MoveParameters
from gpuopt.search.annealing.annealing_run import AnnealingParameters, CoolingPoint
from gpuopt.search.annealing.reheating import ReheatingParameters
from gpuopt.search.annealing.repair import RepairParameters
from gpuopt.search.recourse.choice import RECOURSES, engine_for
from gpuopt.search.recourse.perfect_foresight import PerfectForesight
from gpuopt.storage.tables.streams import streams_table
from tests.helpers.searches import STEADY, each_solver
from tests.helpers.studies import load_problem, write_random


@dataclass(frozen=True)
class HoardWhileMining:
    """Streams that follow from the schedule: the stockpiles keep everything until the mines' last period."""

    def shares(self, problem, plan):
        shares, last = even_shares(problem), plan.period[plan.period < problem.periods].max()
        for index, (source, target) in enumerate(problem.network.streams):
            if problem.spec.locations[source].stockpile:
                shares[:last, index] = target is None
        return shares


def test_the_evaluators_and_the_tables_take_any_streams(tmp_path, device):
    problem, clusterings = load_problem(write_random(tmp_path, 2))
    tabled = top_down(problem, random_plan(problem, clusterings, np.random.default_rng(0)))
    ruled = replace(tabled, streams=HoardWhileMining())
    same = replace(tabled, streams=ShareTable(stream_shares(problem, ruled)))
    expected = reference.value_plan(problem, same).objective
    assert expected != pytest.approx(reference.value_plan(problem, tabled).objective)
    engine = engine_for(problem, clusterings, device, "float64", Capacity())
    engine.slots.load(ruled)
    assert (
        engine.scorer.valuation().objective == pytest.approx(expected) == reference.value_plan(problem, ruled).objective
    )
    assert streams_table(problem, ruled) == streams_table(problem, same)


class EvenRecourse(PerfectForesight):
    """Never adapts the streams."""

    def follow(self, engine, *_, **__):
        return engine.scorer.score()

    polish = refit = follow

    def finish(self, run, swarm):
        pass

    def carry_over(self, plan, unseen, *_):
        return replace(plan, streams=ShareTable(even_shares(unseen)))


@each_solver
def test_only_the_recourse_changes_the_streams(tmp_path, monkeypatch, solver):
    monkeypatch.setitem(RECOURSES, "fitted", EvenRecourse())
    monkeypatch.setattr("gpuopt.search.paper.solver.random_plan", lambda problem, own, _: empty_plan(problem, own))
    study = gpuopt.load_study(
        write_random(tmp_path, 3), STEADY | {"mines": {"pit1": {"realizations": 3, "held_out": 2}}}
    )
    result = gpuopt.optimize(study, iterations=10_000, solver=solver, backend="cpu")
    assert result.objective > 0
    for valued in result._sets.values():
        np.testing.assert_allclose(stream_shares(valued.problem, valued.plan), even_shares(valued.problem), rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "values", "message"),
    [
        (MoveParameters, {"search_until": 1.5}, "less than or equal to 1"),
        (MoveParameters, {"smooth_odds": {"block": 1}}, "smooth_odds.block"),
        (MoveParameters, {"search_to": 0.9}, "search_to"),
        (
            AnnealingParameters,
            {"cooling_points": (CoolingPoint(0, 1, 1), CoolingPoint(0.9, 1, 1))},
            "must rise from 0 to 1",
        ),
        (AnnealingParameters, {"cooling_points": (CoolingPoint(0, 1, 1), CoolingPoint(1, 0, 1))}, "greater than 0"),
        (ReheatingParameters, {"mildest": 0.5}, "temperatures must rise"),
        (RepairParameters, {"last_cost": float("inf")}, "finite"),
    ],
)
def test_tuning_numbers_are_checked(kind, values, message):
    with pytest.raises(ValueError, match=message):
        kind(**values)
