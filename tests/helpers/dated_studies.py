"""Synthetic studies with periods of unequal length and every kind of state, and random plans for them."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import yaml

import gpuopt
from gpuopt.api.result import Result
from gpuopt.loading.study import merged
from gpuopt.plans import reference
from gpuopt.plans.plan import random_plan
from gpuopt.plans.valued import Valued
from tests.helpers.money_studies import looking_back
from tests.helpers.pushback_studies import designed
from tests.helpers.studies import load_problem, write_random

LIFTS = {"lifts": [{"capacity": 4000, "cost": 0.2}, {"capacity": 9000, "cost": {1: 0.7, 3: 0.9}}, {"cost": 1.5}]}


def _calendar(random):
    return {
        "period_length": {1: 0.25, int(random.integers(2, 4)): float(random.choice([0.5, 1])), 5: 2},
        "first_year": 2030 if random.random() < 0.5 else None,
    }


def _site(random):
    return {
        "fixed_cost": {1: 900, 3: "40 * period"},
        "idle_cost": float(random.uniform(100, 500)),
        "closure_cost": 7000,
    }


def _fleet(random):
    return {"life": float(random.choice([0.6, 2.5, 4])), "lead_time": float(random.choice([0, 0.4, 1.25]))}


def with_every_state(folder, seed):
    """A problem, and a random plan that rests in some periods. No limit is hard."""
    random = np.random.default_rng(seed)
    path, soft = write_random(folder, seed), {"hard": False, "surplus_cost": 5, "yearly": True}
    own = {
        "constants": {"fx": {"paths": random.uniform(0.8, 1.2, (2, 10)).tolist()}},
        "mines": {
            "pit0": _site(random) | {"areas": {"low": {"where": "grade > 1.2", "cost": 3000}, "all": {"cost": 500}}}
        },
        "locations": {"leach": _site(random), "dump": LIFTS},
        "quantities": {
            "copper": {"price": "cu_price * previous(fx, 1) * (1 + 0.01 * cumulative(length))"},
            "mined": soft,
            "leached": soft,
            "feed": {"yearly": True},
            "royalty": {"value": "previous(cumulative(period * mill.cu))", "price": {1: -3, 2: "-2 * fx"}},
        },
        "capex": {"truck": _fleet(random) | {"depreciation": float(random.choice([0, 1.3]))}},
    }
    if seed % 4:
        own["locations"]["low"] = {"ageing": {"cu": 0.1}}
    problem, clusterings = load_problem(path, reduce(merged, [looking_back(seed), own, _calendar(random)]))
    plan = random_plan(problem, clusterings, random)
    period = np.empty(problem.blocks, dtype=np.int64)
    for _, deposit, blocks in problem.mines():
        dates = np.append(np.sort(random.choice(problem.periods, 3, replace=False)), problem.periods)
        depth = deposit.bench.max() - deposit.bench + random.random(len(deposit.rows))
        period[blocks] = dates[(depth * random.uniform(0.6, 1.1)).astype(int).clip(max=3)]
    return problem, replace(plan, period=problem.made_minable(period))


def in_pushbacks(folder, feature, seed):
    random = np.random.default_rng(seed)
    overrides = {
        "tax": {"rate": 0.3, "depreciation": 2},
        "mines": {"pit": _site(random)},
        "quantities": {"feed": {"yearly": True}, "mined": {"yearly": True}},
        "capex": {"truck": _fleet(random)},
        "period_length": {1: 0.5, 3: 1, 5: 2} if feature == "dates" else _calendar(random)["period_length"],
    }
    problem, _, plan, _, _ = designed(folder, feature, seed, overrides)
    return problem, plan


def saved(problem, plan, folder):
    """The plan as a run folder, valued by the reference."""
    result = Result(Valued(problem, plan, reference.value_plan(problem, plan)), None, {"backend": "numpy"})
    result.save(folder)
    return result


def advanced(result, run, out, after, scenario):
    """Checks the identity from the run's own tables, and that the new folder is a run of its study."""
    rest = gpuopt.advance(run, out, after=after, scenario=scenario + 1, backend="numpy")
    ends, discount = np.loadtxt(run / "calendar.csv", delimiter=",", skiprows=1, usecols=(3, 5)).T
    rate = yaml.safe_load((run / "study.yaml").read_text())["discount_rate"]
    past = result.cash_flow["cash"][: after + 1, scenario] @ discount[: after + 1]
    whole = past + rest.npv_by_scenario[scenario] / (1 + rate) ** ends[after]
    assert whole == pytest.approx(result.npv_by_scenario[scenario], rel=1e-9, abs=1e-6)
    assert rest.summary["advanced"]["discounted_cash"] == pytest.approx(past, abs=1e-6)
    again = gpuopt.evaluate(gpuopt.load_study(out / "study.yaml"), out, backend="numpy")
    assert again.npv_by_scenario == pytest.approx(rest.npv_by_scenario, rel=1e-9)
    for name, values in rest.quantities.items():
        assert values[:, scenario] == pytest.approx(result.quantities[name][after:, scenario], rel=1e-9, abs=1e-6), name
    return rest
