"""Synthetic deposits that are large enough for pushbacks."""

import itertools
from dataclasses import replace

import numpy as np
import yaml

from gpuopt.plans.plan import random_plan
from gpuopt.pushbacks.ordering import Orderer, minable_fronts
from gpuopt.pushbacks.variations import Variations
from tests.helpers.block_models import delimited, on_the_map
from tests.helpers.studies import load_problem

RULES = {"count": 3, "width": 20, "benches_per_period": 3, "active": 2}
# What each study changes in the mine. They all share one compile of the kernels.
FEATURES = {
    "plain": {},
    "two pits": {"pushbacks": RULES | {"count": 4, "active": 3}},
    "rotated": {"rotation": 25},
    "merged": {"block_size": [5, 10, 10], "reblock": [2, 1, 1]},
    "oblong blocks": {"block_size": [10, 8, 7], "pushbacks": RULES | {"width": 17}},
    "zones": {"slope": {"angle": 45, "benches": 3, "zone": "zone", "zones": {"soft": 35}}},
    "dates": {"earliest": "first", "latest": "last", "sinking_rate": 2},
    "leads": {"pushbacks": RULES | {"min_lead": 1, "max_lead": 3, "active": 3}},
    "one at a time": {"pushbacks": RULES | {"active": 1, "benches_per_period": 2}},
    "steady": {"pushbacks": RULES | {"min_rate": 18_000}},
    "no width": {"pushbacks": {"count": 3}},
    "own phases": {"slope": None, "pushbacks": {"column": "phase", "benches_per_period": 2}},
}
SOFT_FROM = 9  # the first cell along x of the soft zone


def write_pit(folder, feature="plain", seed=0, **more):
    """A study of 18 by 12 by 6 blocks under a hillside. Returns its path, and its mine."""
    random = np.random.default_rng(seed)
    mine = {"blocks": "blocks.csv", "block_size": [10, 10, 10], "realizations": 3, "fields": {"grade": "cu_{s}"}}
    mine |= {"slope": {"angle": 45, "benches": 3}, "pushbacks": RULES, **FEATURES[feature], **more}
    mine = {key: value for key, value in mine.items() if value is not None}
    parts = mine.get("reblock", [1])[0]
    cells = np.array(list(itertools.product(range(18 * parts), range(12), range(6))))
    cells = random.permutation(cells[cells[:, 2] < 6 - (cells[:, 1] > 8) - (cells[:, 0] < 3 * parts)])
    x, y, z = (cells // [parts, 1, 1]).T
    bodies = [(4, 5, 3, 2), (14, 6, 4, 1.7)] if feature == "two pits" else [(random.uniform(7, 10), 5.5, 2, 3)]
    trend = sum(2 * np.exp(-(((x - i) ** 2 + (y - j) ** 2 + (z - k) ** 2) / r**2)) for i, j, k, r in bodies)
    columns = dict(zip("xyz", on_the_map((cells + 0.5) * mine["block_size"], mine.get("rotation", 0)).T, strict=True))
    columns |= {f"cu_{s}": (trend * random.lognormal(0, 0.3, len(x))).round(3) for s in (1, 2, 3)}
    columns["zone"] = np.where(x >= SOFT_FROM, "soft", "hard")
    columns["first"] = np.where(x == 17, 99, np.where((x >= 13) & (z >= 4), 3, 0))
    columns["last"] = np.where((x == 4) & (y == 2) & (z == 4), "2", "")
    ring = np.maximum(np.abs(x - 8.5), 1.5 * np.abs(y - 5.5)) + 5 - z
    columns["phase"] = np.select([ring < 4, ring < 6, ring < 8], ["10", "20", "35"], "")
    (folder / "blocks.csv").write_text(delimited([list(columns), *zip(*columns.values(), strict=True)]))
    study = {
        "periods": 6,
        "discount_rate": 0.15,
        "mines": {"pit": mine},
        "attributes": {"tonnes": 1000 / parts, "cu": "tonnes * grade / 100"},
        "materials": {
            "waste": {"where": "grade < 0.15", "to": ["dump"]},
            "ore": {"to": ["mill", "pile", "dump"], "clusters": 3, "cluster_on": ["grade"]},
        },
        "locations": {"mill": {}, "pile": {"stockpile": True, "to": ["mill"]}, "dump": {}},
        "quantities": {
            "copper": {"value": "mill.cu", "price": 6000},
            "feed": {"value": "mill.tonnes", "price": -10, "max": 40_000, "surplus_cost": 60},
            "mined": {"value": "pit.tonnes", "price": -2, "max": 0, "surplus_cost": 20},
        },
        "capex": {"truck": {"cost": 40_000, "life": 3, "every": 3, "max": 8, "adds": {"mined": 30_000}}},
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml", mine


def designed(folder, feature, seed=0, overrides=None):
    """A problem, its mine, and a random plan in a design that keeps the rules, with its order and its fronts."""
    path, mine = write_pit(folder, feature, seed)
    (problem, clusterings), random = load_problem(path, overrides), np.random.default_rng(seed)
    z, y, x = problem.deposits[0].grid.cells.T
    free = problem.made_minable(np.minimum(np.hypot(x - 8, y - 5) + 4 - z, problem.periods).astype(int).clip(0))
    variations = Variations(problem.deposits[0], free, problem.calendar)
    for _ in range(100):
        if (design := variations.fresh(random)) is not None and design.last == 3:
            order = Orderer(problem).order(design, random.normal(size=problem.blocks))
            if (fronts := minable_fronts(order, order.fronts_of(free))) is not None:
                period = order.schedule(fronts, np.full(problem.blocks, problem.periods))
                plan = replace(random_plan(problem, clusterings, random), period=period, pushbacks=design)
                return problem, mine, plan, order, fronts
    raise AssertionError("no design")
