"""What a large model gets: a start from merged blocks, and a bound that is proved beside the search."""

import threading
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

import gpuopt
from gpuopt.bound.lagrangian.relaxation import Relaxation
from gpuopt.bound.rounding.merged import Merged, merge_blocks
from gpuopt.search.annealing.annealing_run import AnnealingRun
from gpuopt.search.default.solver import DefaultSolver
from tests.helpers import ROOT
from tests.helpers.nonlinear_studies import problem_of, proved
from tests.helpers.searches import place_in
from tests.helpers.studies import load_problem, slopes_hold, write_wide

pytestmark = pytest.mark.slow

LINEAR = {"quantities": {"mining": {"price": -2}}}
SETTINGS = {"iterations": 2_000_000, "threads": 2, "backend": "cpu"}


def take_for_large(monkeypatch):
    """Returns a list that gains each merged model which is used."""
    parameters = DefaultSolver.parameters
    monkeypatch.setattr(
        DefaultSolver, "parameters", replace(parameters, bound=replace(parameters.bound, merged_blocks=100))
    )
    monkeypatch.setattr("gpuopt.bound.closure.mine_closure.MOST_JOINT_NODES", 0)
    merged, refined = [], Merged.refined
    monkeypatch.setattr(Merged, "refined", lambda *given: (merged.append(given[0]), refined(*given))[1])
    return merged


def test_merged_blocks_keep_the_totals_and_the_spread_of_the_grades(tmp_path):
    problem, _ = load_problem(write_wide(tmp_path, 2))
    merged = merge_blocks(problem, problem.blocks // 8)
    (own,), (coarse,) = problem.deposits, merged.problem.deposits
    assert problem.blocks / 8 < merged.problem.blocks < problem.blocks / 4
    np.testing.assert_array_equal(coarse.grid.cells[merged.parent], own.grid.cells // 2)
    assert coarse.amounts.sum(axis=(0, 2)) == pytest.approx(own.amounts.sum(axis=(0, 2)), rel=0.02)
    spreads = [(each.amounts[:, 1] / each.amounts[:, 0]).std() for each in (own, coarse)]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1)
    assert merge_blocks(problem, problem.blocks // 2) is None


@pytest.mark.parametrize("seed", [0, 3])
def test_the_bound_is_the_relaxation_of_the_own_blocks_and_a_seed_fixes_the_plan(
    tmp_path, monkeypatch, seed, all_cores
):
    study = gpuopt.load_study(write_wide(tmp_path, seed), LINEAR | {"capex": {"truck": {"min": 3}, "line": {"max": 0}}})
    relaxed, _ = proved(*problem_of(study), rounds=0)
    merged = take_for_large(monkeypatch)
    result, again = (gpuopt.optimize(study, **SETTINGS) for _ in range(2))
    assert merged
    assert result.objective < result.bound == pytest.approx(relaxed, rel=5e-3)
    assert slopes_hold(result._problem, result._plan.period)
    assert (result.schedule, result.bound) == (again.schedule, again.bound)


def test_a_run_that_is_stopped_during_its_proof_goes_on_with_it(tmp_path, monkeypatch):
    take_for_large(monkeypatch)
    study, seen, prove = gpuopt.load_study(write_wide(tmp_path, 0), LINEAR), [], Relaxation.prove
    settings = SETTINGS | {"iterations": 100_000, "checkpoint": tmp_path / "state.npz"}

    def only_once_stopped(self, deadline):
        while not deadline.is_cancelled():
            threading.Event().wait(0.01)
        prove(self, deadline)

    with monkeypatch.context() as patch:
        patch.setattr(Relaxation, "prove", only_once_stopped)
        stopped = gpuopt.optimize(
            study, on_progress=seen.append, should_stop=lambda: seen[-1].moves > 0 if seen else False, **settings
        )
    assert place_in(settings["checkpoint"])["solver"]["is_proving"]
    proofs = []
    monkeypatch.setattr(Relaxation, "prove", lambda *given: proofs.append(prove(*given)))
    resumed = gpuopt.optimize(study, resume=True, **settings)
    assert len(proofs) == 1
    assert stopped.objective < resumed.objective < resumed.bound
    assert "is_proving" not in place_in(settings["checkpoint"])["solver"]


def test_a_start_from_merged_blocks_is_warmed_but_keeps_its_large_units_across_a_stop(tmp_path, monkeypatch):
    take_for_large(monkeypatch)
    study, places, cool = gpuopt.load_study(write_wide(tmp_path, 0), LINEAR), [], AnnealingRun.cool
    settings = SETTINGS | {"iterations": 100_000, "checkpoint": tmp_path / "state.npz"}
    monkeypatch.setattr(AnnealingRun, "cool", lambda *given: (places.append(given[1]), cool(*given))[1])
    gpuopt.optimize(study, should_stop=lambda: bool(places), **settings)
    gpuopt.optimize(study, resume=True, **settings)
    assert places[0].stage == DefaultSolver.parameters.start.rough_stage
    assert places[1].stage < DefaultSolver.parameters.annealing.purchases_until
    assert places[0].keeps_large_units and places[1].keeps_large_units


def test_a_fault_in_the_proof_is_not_lost_with_its_thread(tmp_path, monkeypatch):
    take_for_large(monkeypatch)
    monkeypatch.setattr(Relaxation, "prove", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        gpuopt.optimize(gpuopt.load_study(write_wide(tmp_path, 0), LINEAR), **SETTINGS | {"iterations": 10_000})


@pytest.mark.parametrize("name", ["iron_blend", "small_mine"])
def test_amounts_in_single_precision_change_no_figure_that_a_planner_reads(tmp_path, monkeypatch, name):
    study = gpuopt.load_study(ROOT / "examples" / name / "study.yaml")
    exact = gpuopt.optimize(study, iterations=20_000, backend="cpu")
    exact.save(tmp_path / "exact")
    monkeypatch.setattr("gpuopt.problem.deposit._MOST_DOUBLE_BYTES", 0)
    valued, planned = (
        gpuopt.evaluate(study, tmp_path / "exact"),
        gpuopt.optimize(study, iterations=20_000, backend="cpu"),
    )
    assert valued._problem.deposits[0].amounts.dtype == np.float32
    assert valued.npv_by_scenario == pytest.approx(exact.npv_by_scenario, rel=1e-6)
    assert max(planned.objective, exact.objective) < planned.bound
    planned.save(tmp_path / "single")
    for path in (tmp_path / "exact").glob("*.parquet"):
        assert pq.read_schema(path) == pq.read_schema(tmp_path / "single" / path.name)


def test_a_hard_limit_keeps_the_amounts_in_double_precision(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuopt.problem.deposit._MOST_DOUBLE_BYTES", 0)
    assert load_problem(write_wide(tmp_path, 0))[0].deposits[0].amounts.dtype == np.float64
