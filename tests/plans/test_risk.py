"""A weight on the mean of the worst scenarios."""

import itertools

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog

import gpuopt
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.plans import reference
from gpuopt.plans.plan import random_plan, top_down
from gpuopt.plans.risk import downside, risk_adjusted, scenario_weights
from gpuopt.search.recourse.choice import engine_for
from gpuopt.study.schema import RiskAversion
from tests.helpers.block_models import delimited
from tests.helpers.commands import command, summary
from tests.helpers.outputs import page_data, rows_of
from tests.helpers.rule_studies import write_complex
from tests.helpers.studies import load_problem, write_random

pytestmark = pytest.mark.slow

REALIZATIONS = 5


def write_gamble(folder, seed=None):
    """Six blocks side by side, of which a period may take two. With no seed, three are safe and three are richer in all
    but one realization. Returns the study's path and each block's value in each realization."""
    values = np.array([[100] * REALIZATIONS] * 3 + [[-200, 250, 250, 250, 250]] * 3)
    values = values if seed is None else np.random.default_rng(seed).integers(-150, 300, values.shape)
    header = ["x", "y", "z", *(f"v_{s + 1}" for s in range(REALIZATIONS))]
    (folder / "blocks.csv").write_text(delimited([header, *([x, 0, 0, *row] for x, row in enumerate(values))]))
    mine = {"blocks": "blocks.csv", "block_size": [1, 1, 1], "realizations": REALIZATIONS, "slope": {"angle": 45}}
    study = {
        "periods": 2,
        "discount_rate": 0.25,
        "mines": {"pit": mine | {"fields": {"v": "v_{s}"}}},
        "attributes": {"tonnes": 1, "v": "v"},
        "materials": {"ore": {"to": ["mill"]}},
        "locations": {"mill": {}},
        "quantities": {
            "sold": {"value": "mill.v", "price": 1},
            "feed": {"value": "mill.tonnes", "max": 2, "surplus_cost": 500},
        },
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml", values


def conditional_value_at_risk(values, share):
    """Rockafellar and Uryasev's programme."""
    count = len(values)
    rows = np.column_stack([np.ones(count), -np.eye(count)])
    return -linprog([-1, *[1 / (share * count)] * count], rows, values, bounds=[(None, None), *[(0, None)] * count]).fun


def best_by_enumeration(values, weight, worst):
    periods = np.array(list(itertools.product(range(3), repeat=len(values))))
    periods = periods[((periods == 0).sum(axis=1) <= 2) & ((periods == 1).sum(axis=1) <= 2)]
    npv = np.sort(np.array([0.8, 0.64, 0])[periods] @ values, axis=1)
    return ((1 - weight) * npv.mean(axis=1) + weight * npv[:, :worst].mean(axis=1)).max()


@pytest.mark.parametrize("share", [0.01, 0.1, 0.25, 0.5, 1])
def test_the_downside_is_the_conditional_value_at_risk(share):
    values, risk = np.random.default_rng(0).normal(size=14), RiskAversion(weight=0.3, worst_share=share)
    assert downside(risk, values) == pytest.approx(conditional_value_at_risk(values, share))
    assert scenario_weights(risk, values) @ values == pytest.approx(0.7 * values.mean() + 0.3 * downside(risk, values))
    assert risk_adjusted(risk, values).mean() == pytest.approx(scenario_weights(risk, values) @ values)


def test_the_engine_scores_what_the_reference_does_while_its_weights_move(tmp_path, device):
    problem, clusterings = load_problem(
        write_random(tmp_path, 2),
        {
            "risk_aversion": {"weight": 0.6, "worst_share": 0.2},
            "quantities": {name: {"hard": False, "surplus_cost": 8} for name in ("mined", "leached")},
        },
    )
    engine = engine_for(problem, clusterings, device, "float64", Capacity(chains=2))
    engine.slots.load(plan := top_down(problem, random_plan(problem, clusterings, engine.random)))
    value = reference.value_plan(problem, plan)
    assert value.objective == pytest.approx(0.4 * value.objectives.mean() + 0.6 * np.sort(value.objectives)[:7].mean())
    for _ in range(3):
        assert [score.objective for score in engine.scorer.score()] == pytest.approx([value.objective] * 2, rel=1e-9)
    assert set(engine.weights.by_chain[1].argsort()[-7:]) == set(value.objectives.argsort()[:7])


@pytest.mark.parametrize("operation", ["fitted", "rule"])
@pytest.mark.quick
def test_aversion_trades_the_mean_for_the_downside(tmp_path, operation):
    path, values = write_gamble(tmp_path)
    for weight, mean, worst in ((0, 256 + 0.64 * 260, -384), (0.9, 224, 224)):
        study = gpuopt.load_study(
            path, {"operation": operation, "risk_aversion": {"weight": weight, "worst_share": 0.2}}
        )
        found = gpuopt.optimize(study, iterations=20_000, backend="cpu").summary
        assert found["objective"] == pytest.approx(best_by_enumeration(values, weight, 1))
        assert (found["mean_objective"], found["downside_objective"]) == pytest.approx((mean, worst))
        assert -1e-9 < found["gap"] < 0.05


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("weight", [0.4, 1])
def test_no_plan_is_above_the_bound(tmp_path, seed, weight):
    path, values = write_gamble(tmp_path, seed)
    study = gpuopt.load_study(path, {"risk_aversion": {"weight": weight, "worst_share": 0.4}})
    result, best = gpuopt.optimize(study, iterations=5000, backend="cpu"), best_by_enumeration(values, weight, 2)
    assert result.objective - 1e-9 <= best <= result.bound < best_by_enumeration(values, 0, 2)


@pytest.mark.parametrize("operation", ["fitted", "rule"])
def test_the_bound_follows_the_weight_with_stockpiles_purchases_and_price_paths(tmp_path, operation):
    path = write_complex(tmp_path)
    even, averse = (
        gpuopt.optimize(
            gpuopt.load_study(path, {"operation": operation, "risk_aversion": {"weight": weight}}),
            iterations=20_000,
            backend="cpu",
        )
        for weight in (0, 1)
    )
    assert max(averse.objective, even.summary["downside_objective"]) <= averse.bound < even.bound


def test_comparisons_are_of_the_weighted_objective(tmp_path):
    mines = {"pit": {"realizations": 3, "held_out": 2}}
    study = gpuopt.load_study(write_gamble(tmp_path, 1)[0], {"mines": mines, "risk_aversion": {"weight": 0.8}})
    compared = gpuopt.compare(study, tmp_path / "compared", iterations=3000, backend="cpu")
    gain = compared["stochastic"]["objective"] - compared["deterministic"]["objective"]
    assert compared["objective_difference"]["mean"] == pytest.approx(gain)
    assert gain != pytest.approx(compared["npv_difference"]["mean"])
    first, last = gpuopt.scenario_curve(study, tmp_path / "curve", iterations=3000, backend="cpu")["steps"]
    assert first["against_all"]["mean"] == pytest.approx(first["held_out_objective"] - last["held_out_objective"])


def test_a_sweep_over_the_weight_draws_the_mean_against_the_downside(tmp_path):
    write_gamble(tmp_path)
    settings = "-m", "study_file=study.yaml", "iterations=20000", "backend=cpu", "out=sweep"
    assert command(tmp_path, *settings, "++study.risk_aversion.weight=0,0.9").returncode == 0
    jobs = [summary(tmp_path / "sweep" / job) for job in "01"]
    (points,) = next(c for c in page_data(tmp_path / "sweep" / "sweep.html")["charts"] if c["title"] == "Optimized on")[
        "traces"
    ]
    assert (
        points["x"]
        == pytest.approx([each["downside_npv"] for each in jobs])
        == [float(row["downside_npv"]) for row in rows_of(tmp_path / "sweep")]
    )
    assert (points["y"], points["text"]) == (pytest.approx([each["npv"] for each in jobs]), ["weight 0", "weight 0.9"])
    assert "mean of the worst 10%" in (tmp_path / "sweep" / "1" / "report.html").read_text(encoding="utf-8")
