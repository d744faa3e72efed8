"""Synthetic studies for the tests."""

import csv
import itertools
import math

import numpy as np
import yaml

import gpuopt
from gpuopt.problem.clusters import cluster_deposit
from gpuopt.problem.problem import build_problem
from tests.helpers import DATA

CONFORMANCE = DATA / "conformance"

# Two benches: the rich block lies under the middle of three lean ones, and needs all three at 45 degrees.
TINY_BLOCKS = "x,y,z,tonnes,grade\n5,5,15,100,0.1\n15,5,15,100,0.1\n25,5,15,100,0.1\n15,5,5,100,2\n"
TINY_STUDY = """
periods: 2
discount_rate: 0.1
constants: {price: 1000}
mines:
  pit:
    blocks: blocks.csv
    coordinates: [x, y, z]
    block_size: [10, 10, 10]
    fields: {tonnes: tonnes, grade: grade}
    slope: {angle: 45}
attributes: {tonnes: tonnes, cu: tonnes * grade / 100}
materials:
  ore: {where: grade > 0.5, to: [mill, pile]}
  waste: {to: [dump]}
locations:
  mill: {}
  pile: {stockpile: true, to: [mill]}
  dump: {}
quantities:
  copper: {value: mill.cu, price: price}
  mined: {value: pit.tonnes, price: -1, max: 100, hard: true}
capex:
  shovel: {cost: 50, lead_time: 1, max: 3, adds: {mined: 100}}
"""
TINY_PLAN = {
    "schedule.csv": "mine,block,x,y,z,period\npit,0,5,5,15,1\npit,1,15,5,15,1\npit,2,25,5,15,2\npit,3,15,5,5,2\n",
    "policy.csv": "mine,material,cluster,period,destination\n"
    "pit,waste,0,1,dump\npit,waste,0,2,dump\npit,ore,0,2,mill\n",
    "capex.csv": "option,period,units\nshovel,0,1\n",
    "streams.csv": "source,target,period,scenario,share\npile,mill,2,1,0.5\n",
}
TINY_PLAN_VALUE = -50 - 200 / 1.1 + (2000 - 200) / 1.1**2


def write_tiny(folder, *edits):
    """The tiny study and its plan/. Each edit is (file, old text, new text)."""
    files = {"study.yaml": TINY_STUDY, "blocks.csv": TINY_BLOCKS} | {f"plan/{k}": v for k, v in TINY_PLAN.items()}
    for name, old, new in edits:
        assert old in files[name]
        files[name] = files[name].replace(old, new, 1)
    (folder / "plan").mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "study.yaml"


def write_minelib(folder, limits="0 0 L 2\n0 1 I 1 2\n"):
    """The tiny study's four blocks as a CPIT instance; the best plan is worth -2 + 9 / 1.25."""
    (folder / "tiny.blocks").write_text("0 0 0 1\n1 1 0 1\n2 2 0 1\n3 1 0 0\n")
    (folder / "tiny.prec").write_text("% a comment\n0 0\n1 0\n2 0\n3\t3 0 1 2\n")
    (folder / "tiny.cpit").write_text(
        "NAME: tiny\nTYPE: CPIT\nNPERIODS: 2\nNBLOCKS: 4\nNRESOURCE SIDE CONSTRAINTS: 1\nDISCOUNT_RATE: 0.25\n"
        f"RESOURCE_CONSTRAINT_LIMITS:\n{limits}OBJECTIVE_FUNCTION:\n0 -1\n1 -1\n2 -1\n3 10\n"
        "RESOURCE_CONSTRAINT_COEFFICIENTS:\n0 0 1\n1 0 1\n2 0 1\n3 0 1\n"
    )
    return folder / "tiny.cpit"


def write_pcpsp(folder):
    """The same blocks with a dump and a plant, which takes exactly one block a period.

    The best plan sends the least bad of the lean blocks to the plant first: it is worth -3 - 1 + (-1 + 10) / 1.25.
    """
    write_minelib(folder)
    (folder / "tiny.pcpsp").write_text(
        "NAME: tiny\nTYPE: PCPSP\nNBLOCKS: 4\nNPERIODS: 2\nNDESTINATIONS: 2\nNRESOURCE_SIDE_CONSTRAINTS: 2\n"
        "NGENERAL_SIDE_CONSTRAINTS: 0\nDISCOUNT_RATE: 0.25\n"
        "RESOURCE_CONSTRAINT_LIMITS:\n0 0 L 2\n0 1 L 2\n1 0 G 1\n1 1 I 1 1\n"
        "OBJECTIVE_FUNCTION:\n0 -1 -5\n1 -1 -3\n2 -1 -4\n3 -1 10\nRESOURCE_CONSTRAINT_COEFFICIENTS:\n"
        + "".join(f"{block} 0 0 1\n{block} 1 0 1\n{block} 1 1 1\n" for block in range(4))
    )
    return folder / "tiny.pcpsp"


def needed_pairs(centroids, height, angle, benches):
    """(lower, upper) straight from the definition of a slope."""
    levels = np.round((centroids[None, :, 2] - centroids[:, None, 2]) / height)
    distance = np.linalg.norm(centroids[None, :, :2] - centroids[:, None, :2], axis=2)
    reach = levels * height / math.tan(math.radians(angle))
    return np.nonzero((levels >= 1) & (levels <= benches) & (distance <= reach + 1e-6))


def _write_mine(folder, name, realizations, random, width):
    size = [float(random.choice([10, 15, 20])) for _ in range(3)]
    cells = np.array(
        list(itertools.product(range(width * random.integers(5, 8)), range(width * 4), range(random.integers(3, 6))))
    )
    centroids = (random.permutation(cells[random.random(len(cells)) < 0.85]) + 0.5) * size
    columns = {"x": centroids[:, 0], "y": centroids[:, 1], "z": centroids[:, 2]}
    columns["tonnes"] = random.uniform(900, 1100, len(centroids)).round(1)
    trend = random.lognormal(-1, 0.6, len(centroids))
    for s in range(1, realizations + 1):
        columns[f"cu_{s}"] = (trend * random.lognormal(0, 0.3, len(trend))).round(3)
        columns[f"rock_{s}"] = random.choice(["OX", "SU"], len(trend), p=[0.3, 0.7])
    with (folder / f"{name}.csv").open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return {
        "blocks": f"{name}.csv",
        "block_size": size,
        "realizations": realizations,
        "fields": {"tonnes": "tonnes", "grade": "cu_{s}", "rock": "rock_{s}"},
        "slope": {"angle": float(random.uniform(33, 55)), "benches": int(random.integers(2, 5))},
    }


# Realizations by mine, whether the flow is linear, and whether it has stockpiles. Studies of one shape share a compile.
SHAPES = [((1,), True, False), ((3, 4), False, True), ((35,), True, True), ((2, 5), True, True)]
RULED_SHAPES = (2, 3)  # with a mining width and a sinking rate
PER_BLOCK_SHAPES = (1, 3)  # in which each block of oxide has its own destination


def write_random(folder, seed, width=1):
    """A study with clusters, hard limits, holes in the grid and rows in no order."""
    random = np.random.default_rng(seed)
    counts, is_linear, has_piles = SHAPES[seed % len(SHAPES)]
    periods = int(random.integers(5, 10))
    mines = {f"pit{index}": _write_mine(folder, f"pit{index}", n, random, width) for index, n in enumerate(counts)}
    piles = ["low", "high"] if has_piles else []
    recovery = 0.85 if is_linear else "interp(100 * mill.cu / mill.tonnes, [0.2, 0.6, 1.2], [0.6, 0.85, 0.92])"
    locations = {
        "crusher": {"to": ["mill", "leach", *piles[1:]]},
        "mill": {"recovery": {"cu": recovery}},
        "leach": {"recovery": {"cu": "0.5 + 0.01 * period"}},
        "dump": {},
    }
    quantities = {
        "copper": {"value": "mill.out.cu + leach.out.cu", "price": "cu_price"},
        "mining": {"value": " + ".join(f"{name}.haul" for name in mines), "price": "-2 + 0.02 * truck.units"},
        "mined": {"value": " + ".join(f"{name}.tonnes" for name in mines), "max": 3000, "hard": True},
        "feed": {"value": "mill.tonnes", "price": -9, "min": {2: 3000}, "max": 6000},
        "leached": {"value": "leach.tonnes", "price": -6, "max": float(random.uniform(6000, 9000)), "hard": True},
    }
    quantities["feed"] |= {"shortage_cost": 3, "surplus_cost": float(random.uniform(10, 40))}
    if has_piles:
        locations["low"] = {"stockpile": True, "to": ["crusher", "high"]}
        locations["high"] = {"stockpile": True, "to": ["mill"], "initial": {"tonnes": 1500, "cu": 12}}
        quantities["stored"] = {"value": "low.stock.tonnes + high.stock.tonnes", "max": 8000, "surplus_cost": 1}
    if not is_linear:
        quantities["head"] = {"value": "mill.cu / mill.tonnes", "min": 0.005, "shortage_cost": "2e6 + mill.tonnes"}
        quantities["wear"] = {"value": "sqrt(1 + abs(leach.tonnes)) ** 1.5 + log(1 + exp(-mined / 1e4))", "price": -2}
    study = {
        "periods": periods,
        "discount_rate": 0.1,
        "risk_discount_rate": 0.15,
        "constants": {"cu_price": random.uniform(6000, 9000, periods).round().tolist()},
        "mines": mines,
        "attributes": {"tonnes": "tonnes", "cu": "tonnes * grade / 100", "haul": "tonnes * (1 + grade / 10)"},
        "materials": {
            "waste": {"where": "grade < 0.15", "to": ["dump"]},
            "oxide": {"where": "rock == 'OX'", "to": ["leach", "dump", *piles[:1]], "clusters": 2},
            "sulphide": {"to": ["crusher", "mill", "dump", *piles], "clusters": 4, "cluster_on": ["grade"]},
        },
        "locations": locations,
        "quantities": quantities,
        "capex": {
            "truck": {"cost": 9000, "life": 3, "lead_time": 1, "every": 2, "max": 3, "adds": {"mined": 4000}},
            "line": {"cost": {1: 40000, 4: None}, "lead_time": 1, "once": True, "adds": {"feed": 3000}},
        },
    }
    if seed % len(SHAPES) in RULED_SHAPES:
        study["mining_width"] = {"blocks": 3, "cost": 2000}
        mines["pit0"]["sinking_rate"] = 2
    if seed % len(SHAPES) in PER_BLOCK_SHAPES:
        study["materials"]["oxide"]["clusters"] = "blocks"
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def write_wide(folder, seed):
    """A random study of some 1,300 blocks in each mine, whose limits let it mine a good part of them."""
    path = write_random(folder, seed, width=4)
    study = yaml.safe_load(path.read_text())
    for name in ("mined", "feed", "leached"):
        study["quantities"][name]["max"] *= 10
    study["capex"]["truck"]["adds"]["mined"] *= 10
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    return path


def load_problem(path, overrides=None):
    problem = build_problem(gpuopt.load_study(path, overrides))
    return problem, [cluster_deposit(problem.spec, deposit) for deposit in problem.deposits]


def slopes_hold(problem, period):
    for _, deposit, blocks in problem.mines():
        mine = problem.spec.mines[deposit.name]
        lower, upper = needed_pairs(deposit.centroids, mine.block_size[2], mine.slope.angle, mine.slope.benches)
        if (period[blocks][upper] > period[blocks][lower]).any():
            return False
    return True
