from operator import attrgetter

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.engine.mover import Mover
from gpuopt.search.paper.temperatures import temperature_for
from tests.helpers.searches import QUICK_PAPER, each_solver
from tests.helpers.studies import CONFORMANCE, slopes_hold, write_random, write_tiny

pytestmark = pytest.mark.slow


@each_solver
@pytest.mark.parametrize("seed", range(4))
def test_plans_keep_every_constraint_and_open_again(tmp_path, seed, solver, backend):
    study = gpuopt.load_study(write_random(tmp_path, seed))
    result = gpuopt.optimize(study, iterations=20_000, solver=solver, backend=backend)
    assert result.summary["backend"] == backend
    assert result.objective > 0
    reason = "solver=paper" if solver != "default" else "quantities.wear" if "wear" in study.spec.quantities else None
    if reason:
        assert result.bound is None
        assert result.summary["no_bound"].startswith(reason)
    else:
        assert result.objective <= result.bound < np.inf
    assert slopes_hold(result._problem, result._plan.period)
    result.save(tmp_path / "run")
    again = gpuopt.evaluate(gpuopt.load_study(tmp_path / "run" / "study.yaml"), tmp_path / "run", backend="numpy")
    assert again.npv_by_scenario == pytest.approx(result.npv_by_scenario, rel=1e-9)
    assert again.objective == pytest.approx(result.objective, rel=1e-9)


@each_solver
def test_a_seed_and_a_budget_fix_the_plan(tmp_path, solver, backend):
    study = gpuopt.load_study(write_random(tmp_path, 3))
    moves = 5000 if backend == "cpu" else 1500
    plans = [gpuopt.optimize(study, iterations=moves, solver=solver, seed=s, backend=backend)._plan for s in (1, 1, 2)]
    for decision in map(attrgetter, ("period", "policy", "block_policy", "purchases", "streams.values")):
        np.testing.assert_array_equal(decision(plans[0]), decision(plans[1]))
    assert (plans[0].period != plans[2].period).any()


def test_the_papers_solver_cools_within_its_budget_unless_it_is_taken_literally(tmp_path):
    study = gpuopt.load_study(write_random(tmp_path, 2))
    fitted, literal = (
        gpuopt.optimize(study, iterations=60_000, solver={"name": "paper", "literal": each}, backend="cpu")
        for each in (False, True)
    )
    best = gpuopt.optimize(study, iterations=60_000, backend="cpu").objective
    assert fitted.objective > max(0.9 * best, literal.objective)
    assert ["still hot" in str(each.summary["warnings"]) for each in (fitted, literal)] == [False, True]
    in_use = [row.scenarios for row in fitted._trace]
    assert in_use == sorted(in_use)
    assert (in_use[0], in_use[len(in_use) * 4 // 5]) == (5, study.spec.mines["pit0"].realizations)


def test_the_tiny_optimum_sits_on_its_hard_limit(tmp_path, backend):
    """One shovel, with two blocks a period, is worth 1,256; three take all four blocks at once for 1,305."""
    result = gpuopt.optimize(gpuopt.load_study(write_tiny(tmp_path)), iterations=50_000, backend=backend)
    assert result.objective == pytest.approx(-150 + 1600 / 1.1)
    assert result.purchases == {"shovel": {0: 3}}


@pytest.mark.parametrize(
    "solver",
    ["default", QUICK_PAPER, QUICK_PAPER | {"first_scenarios": 1, "scenario_step": 1}],
    ids=["default", "paper", "paper on too few scenarios"],
)
def test_a_start_from_the_optimum_returns_the_optimum(solver):
    """The optimum is in hand before the first move, so it is not the search that finds it again."""
    case = CONFORMANCE / "optimum-1"
    study, settings = gpuopt.load_study(case / "study.yaml"), {"iterations": 20_000, "solver": solver, "backend": "cpu"}
    optimum = gpuopt.evaluate(study, case / "plan", backend="numpy")
    seen = []
    started = gpuopt.optimize(study, start=case / "plan", on_progress=seen.append, **settings)
    stopped = gpuopt.optimize(study, start=case / "plan", should_stop=lambda: True, **settings)
    assert (seen[0].moves, stopped.schedule["period"]) == (0, optimum.schedule["period"])
    assert seen[0].objective > 0
    assert started.objective == pytest.approx(optimum.objective, rel=1e-6)
    assert started.schedule["period"] == optimum.schedule["period"]


@pytest.mark.parametrize("solver", [{"relaxation": False}, QUICK_PAPER], ids=["default", "paper"])
def test_a_short_search_from_a_schedule_alone_ends_near_it_and_gains_by_it(solver):
    case = CONFORMANCE / "optimum-1"
    study = gpuopt.load_study(case / "study.yaml")
    given = np.array(gpuopt.evaluate(study, case / "plan", backend="numpy").schedule["period"].to_pylist())

    def mean_likeness_and_objective(start):
        settings = {"iterations": 1, "start": start, "solver": solver, "backend": "cpu"}
        results = [gpuopt.optimize(study, seed=seed, **settings) for seed in range(5)]
        likeness = [np.mean(given == each.schedule["period"].to_pylist()) for each in results]
        return np.mean(likeness), np.mean([each.objective for each in results])

    (cold_likeness, cold), (likeness, started) = map(mean_likeness_and_objective, (None, case / "plan/schedule.csv"))
    assert likeness > cold_likeness + 0.1
    assert started > cold


@pytest.mark.parametrize(("stable_change", "expected"), [(0, [5, 10, 15, 20, 25, 30, 35]), (1e9, [5, 10, 35])])
@pytest.mark.quick
def test_the_paper_adds_scenarios_until_the_result_is_stable(tmp_path, monkeypatch, stable_change, expected):
    counts, anneal = [], Mover.anneal
    monkeypatch.setattr(
        Mover, "anneal", lambda mover, *given: (counts.append(mover._kernels.scenarios), anneal(mover, *given))[1]
    )
    study = gpuopt.load_study(write_random(tmp_path, 2), {"quantities": {"leached": {"max": 1e9}}})
    gpuopt.optimize(study, iterations=20_000, solver={**QUICK_PAPER, "stable_change": stable_change}, backend="cpu")
    assert list(dict.fromkeys(counts)) == expected


@pytest.mark.parametrize("acceptance", [0.99, 0.8, 0.002, 1e-30])
def test_a_temperature_gives_its_acceptance(acceptance):
    losses = np.random.default_rng(0).lognormal(10, 4, 1000)
    assert np.exp(-losses / temperature_for(losses, acceptance)).mean() == pytest.approx(acceptance, rel=1e-5)


def test_progress_counts_up(tmp_path):
    seen = []
    result = gpuopt.optimize(gpuopt.load_study(write_tiny(tmp_path)), iterations=50_000, on_progress=seen.append)
    assert [each.moves for each in seen] == sorted(each.moves for each in seen)
    assert seen[-1].done > 0.95
    assert seen[-1].objective == pytest.approx(result.objective)
