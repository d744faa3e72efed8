"""Synthetic complexes for the operating rule: two mines, chained processors, a blend and an uncertain price."""

import itertools
from dataclasses import replace

import numpy as np
import yaml

from gpuopt.plans.operating_rule import OperatingRule
from gpuopt.plans.plan import empty_plan, top_down
from gpuopt.study.states import Stock
from tests.helpers.block_models import delimited
from tests.helpers.studies import load_problem

PERIODS, REALIZATIONS, CELLS = 6, 8, {"north": (7, 5, 4), "south": (4, 4, 3)}
FEED_LIMIT, ARSENIC_LIMIT = 11_000, 300

# Overrides with every key for a cost that no tonne changes.
SITE_COSTS = {
    "mines": {
        "north": {
            "fixed_cost": 20_000,
            "closure_cost": 90_000,
            "areas": {"creek": {"where": "ppm > 900", "cost": 5e4}},
        },
        "south": {"idle_cost": 7000, "areas": {"road": {"cost": {1: 60_000, 4: 30_000}}}},
    },
    "locations": {
        "leach": {"fixed_cost": 90_000, "closure_cost": [1e4, 2e4, 3e4, 4e4, 5e4, 6e4]},
        "mill": {"fixed_cost": 30_000},
        "low": {"ageing": {"cu": 0.1}},
    },
    "quantities": {"steady": {"only_while": "mill"}},
}


def write_blocks(folder, name, random, grade_factor=1):
    """`grade_factor` is by block."""
    cells = np.array(list(itertools.product(*map(range, CELLS[name]))))
    trend = random.lognormal(-0.7, 0.6, len(cells))
    columns = dict(zip("xyz", (10 * cells + 5).T, strict=True))
    for s in range(1, REALIZATIONS + 1):
        columns[f"cu_{s}"] = (trend * random.lognormal(0, 0.35, len(cells)) * grade_factor).round(4)
        columns[f"as_{s}"] = random.lognormal(5.5, 0.6, len(cells)).round(1)
    (folder / f"{name}.csv").write_text(delimited([list(columns), *zip(*columns.values(), strict=True)]))


def write_complex(folder, kind="linear", seed=0):
    """Four realizations of the north mine by two price paths, with four more realizations in its file. A "curved" one
    has a crusher that splits its flow, a recovery curve, and the limit on arsenic as a ratio."""
    random, is_curved = np.random.default_rng(seed), kind == "curved"
    mine = {"block_size": [10, 10, 10], "fields": {"grade": "cu_{s}", "ppm": "as_{s}"}, "slope": {"angle": 50}}
    for name in CELLS:
        write_blocks(folder, name, random)
    recovery = "interp(100 * mill.cu / mill.tonnes, [0.2, 0.7, 1.6], [0.7, 0.86, 0.92])" if is_curved else 0.86
    arsenic = {"value": f"mill.arsenic - {ARSENIC_LIMIT} * mill.tonnes", "max": 0}
    study = {
        "periods": PERIODS,
        "discount_rate": 0.1,
        "operation": "rule",
        "constants": {"price": {"paths": (7000 * random.lognormal(0, 0.12, (2, PERIODS)).cumprod(axis=1)).tolist()}},
        "mines": {"north": mine | {"blocks": "north.csv", "realizations": 4}, "south": mine | {"blocks": "south.csv"}},
        "attributes": {"tonnes": 1000, "cu": "tonnes * grade / 100", "arsenic": "tonnes * ppm"},
        "materials": {
            "waste": {"where": "grade < 0.15", "to": ["dump"]},
            "lean": {"where": "grade < 0.5", "to": ["leach", "low", "dump"], "clusters": 2, "cluster_on": ["grade"]},
            "rich": {"to": ["crusher", "leach", "high", "dump"], "clusters": 6, "cluster_on": ["grade", "ppm"]},
        },
        "locations": {
            "crusher": {"to": ["mill", "leach"] if is_curved else ["mill"]},
            "mill": {"to": ["smelter"], "recovery": {"cu": recovery, "tonnes": 0.04}},
            "smelter": {"recovery": {"cu": 0.97}},
            "leach": {"recovery": {"cu": 0.5}},
            "low": {"stockpile": True, "to": ["leach", "crusher"]},
            "high": {"stockpile": True, "to": ["crusher"], "initial": {"tonnes": 900, "cu": 7, "arsenic": 2e5}},
            "dump": {},
        },
        "quantities": {
            "copper": {"value": "smelter.out.cu + leach.out.cu", "price": "price"},
            "mined": {"value": "north.tonnes + south.tonnes", "price": -2, "max": 0, "surplus_cost": 15},
            "crushed": {"value": "crusher.tonnes", "price": -1},
            "feed": {"value": "mill.tonnes", "price": -12, "max": FEED_LIMIT, "hard": True},
            "steady": {"value": "mill.tonnes", "min": {2: 8000}, "shortage_cost": 4},
            "leached": {"value": "leach.tonnes", "price": -7, "max": 6500, "surplus_cost": 25},
            "rehandled": {"value": "low.out.tonnes + high.out.tonnes", "price": -0.6},
            "stored": {"value": "low.stock.tonnes + high.stock.tonnes", "price": -0.05},
            "arsenic": {"value": "mill.arsenic / mill.tonnes", "max": ARSENIC_LIMIT} if is_curved else arsenic,
        },
        "capex": {"truck": {"cost": 20_000, "every": 3, "life": 4, "max": 5, "adds": {"mined": 12_000}}},
    }
    study["quantities"]["arsenic"]["hard"] = True
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def ruled_plan(folder, kind="linear", seed=0, overrides=None):
    """A problem, and a plan that mines it from the top under a rule with random prices of about the right size."""
    problem, clusterings = load_problem(write_complex(folder, kind, seed), overrides)
    stocks = [Stock(pile, name) for pile in ("low", "high") for name in ("tonnes", "cu", "arsenic")]
    typical = np.array([[-18, 0], [1000, 0.45], [-0.01, 0]] * 2)
    rule = OperatingRule(
        stocks, ["price"], typical * np.random.default_rng(seed).uniform(0.7, 1.1, (PERIODS, *typical.shape))
    )
    plan = top_down(problem, empty_plan(problem, clusterings))
    return problem, replace(plan, purchases=problem.model.purchases.most // 2, rule=rule)
