"""Synthetic deposits that are deep enough for ramps, with the economics of pushback_studies.py."""

import itertools

import numpy as np
import yaml

from tests.helpers import pushback_checker, ramp_checker
from tests.helpers.block_models import delimited, on_the_map
from tests.helpers.pushback_studies import write_pit

RAMP = {"width": 12, "gradient": 0.15}
RULES = {"count": 3, "width": 20, "benches_per_period": 5, "ramp": RAMP}
SOFT_FROM, PROTECTED_FROM = 19, 28  # the first cells along x
ZONES = {"angle": {0: 52, 180: 44}, "benches": 4, "zone": "zone", "zones": {"soft": 38}}
FEATURES = {
    "plain": {},
    "two pits": {"pushbacks": RULES | {"count": 4}},
    "rotated": {"rotation": 25},
    "merged": {"block_size": [5, 10, 10], "reblock": [2, 1, 1]},
    "oblong blocks": {"block_size": [10, 8, 7], "pushbacks": RULES | {"width": 17}},
    "zones": {"slope": ZONES, "rotation": -40},
    "protected": {"earliest": "first", "latest": "last"},
    "steady": {"pushbacks": RULES | {"min_rate": 90_000, "active": 2}},
    "no width": {"pushbacks": {"count": 3, "ramp": RAMP | {"radius": 20, "last_benches": 0}}},
    "narrow road": {"pushbacks": RULES | {"ramp": {"width": 5, "gradient": 0.2, "last_benches": 1}}},
    "own phases": {"pushbacks": {"column": "phase", "ramp": RAMP}},
    "own walls": {"slope": None, "pushbacks": {"column": "phase", "ramp": RAMP}},
}
HAULAGE = {
    "attributes": {"minutes": "tonnes * (2 + haul_length / 200 + haul_lift / 20)"},
    "quantities": {"hauling": {"value": "pit.minutes", "price": -0.1}},
}


def write_deep_pit(folder, feature="plain", seed=0, **more):
    """A study of 34 by 30 by 10 blocks under a hillside. Returns its path, and its mine."""
    random, changes = np.random.default_rng(seed), {"slope": {"angle": 48, "benches": 4}, "pushbacks": RULES}
    changes["z_is_depth"] = False
    path, mine = write_pit(folder, **changes | FEATURES[feature] | more)
    parts = mine.get("reblock", [1])[0]
    cells = np.array(list(itertools.product(range(34 * parts), range(30), range(10))))
    cells = cells[cells[:, 2] < 10 - (cells[:, 1] > 19) - (cells[:, 0] < 9 * parts)]
    x, y, z = (cells // [parts, 1, 1]).T
    centre = (*random.uniform(14, 18, 2), 3, 5.5)
    bodies = [(9, 9, 4, 3.6), (25, 21, 4, 3.6)] if feature == "two pits" else [centre]
    trend = sum(2 * np.exp(-(((x - i) ** 2 + (y - j) ** 2 + (z - k) ** 2) / r**2)) for i, j, k, r in bodies)
    columns = dict(zip("xyz", on_the_map((cells + 0.5) * mine["block_size"], mine.get("rotation", 0)).T, strict=True))
    columns |= {f"cu_{s}": (trend * random.lognormal(0, 0.3, len(x))).round(3) for s in (1, 2, 3)}
    columns["zone"] = np.where(x >= SOFT_FROM, "soft", "hard")
    columns["first"] = np.where((x >= PROTECTED_FROM) | ((x < 8) & (y < 12)), 99, 0)
    columns["last"] = np.where((x == 15) & (y == 15) & (z == 7), "2", "")
    ring = np.hypot(x - 16, y - 15) - z
    columns["phase"] = np.select([(ring < 0.5) & (z > 2), ring < 4], ["10", "20"], "")
    (folder / "blocks.csv").write_text(delimited([list(columns), *zip(*columns.values(), strict=True)]))
    study = yaml.safe_load(path.read_text())
    study["quantities"]["feed"]["max"], study["capex"]["truck"]["adds"]["mined"] = 220_000, 150_000
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    return path, mine


def zoned_angle(cells, azimuth):
    return np.where(cells[..., 0] >= SOFT_FROM, 38, np.interp(azimuth, [0, 180], [52, 44], period=360))


def broken_rules(folder, mine, name="pit"):
    """Of the ramps and of the pushbacks. gpuopt's own check of the slopes has tests of its own."""
    pit = ramp_checker.Pit(folder, mine, name, zoned_angle if mine.get("slope") == ZONES else None)
    cells = pushback_checker.read_cells(folder / "schedule.csv", name, mine)
    return pit.broken_rules() | pushback_checker.broken_rules(cells, mine, pairs=[])
