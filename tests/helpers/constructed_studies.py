"""Small studies with a random mix of constraints, each drawn around a plan that is known to keep them and to pay."""

import copy

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import yaml

import gpuopt
from tests.helpers.pushback_studies import RULES, write_pit

LOOSE = 1e9  # a limit that is not drawn stays in the study, so that all studies share a few compiles of the kernels
MINES = {
    "free": {"pushbacks": None},
    "sinking rate": {"pushbacks": None, "sinking_rate": 2},
    "width": {},
    "no width": {"pushbacks": {"count": 3, "benches_per_period": 2}},
    "one at a time": {"pushbacks": RULES | {"active": 1}},
    "least rate": {"pushbacks": RULES | {"min_rate": 18_000}},
    "leads": {"pushbacks": RULES | {"min_lead": 1, "max_lead": 3}},
    "ramps": {"pushbacks": RULES | {"count": 2, "ramp": {"width": 8, "gradient": 0.25}}},
}
_WITNESS_MOVES = 150_000


def write_constructed(folder, seed):
    """Returns the study's path, a folder with a plan that meets it, and what was drawn."""
    random = np.random.default_rng(seed)
    kind = list(MINES)[seed % len(MINES)]
    path, _ = write_pit(folder, "plain", seed, realizations=int(random.choice([1, 3])), **MINES[kind])
    study, drawn = yaml.safe_load(path.read_text()), [kind]
    del study["capex"]
    if random.random() < 0.5:
        drawn.append("no stockpile")
        del study["locations"]["pile"]
        study["materials"]["ore"]["to"].remove("pile")
    quantities = study["quantities"]
    quantities["feed"]["max"] = (40_000 * random.uniform(0.5, 1.3, 6)).round().tolist()
    quantities["mined"]["max"] = (100_000 * random.uniform(0.6, 1.3, 6)).round().tolist()
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    witness = gpuopt.optimize(
        gpuopt.load_study(path), iterations=_WITNESS_MOVES, seed=1000 + seed, backend="cpu", threads=1
    )
    witness.save(folder / "witness")

    study = copy.deepcopy(study)
    drawn += _harden(study["quantities"], witness, random)
    drawn += _fix_blocks(folder, study["mines"]["pit"], random)
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    return path, folder / "witness", drawn


def _harden(quantities, witness, random):
    values = dict(zip(witness._problem.spec.quantities, witness._sets["optimized"].valuation.quantities, strict=True))
    slack, drawn = float(random.choice([0.03, 0.1])), []

    def level(name, values, side):
        """By period, or the same in all."""
        if random.random() < 0.5:
            return LOOSE * (1 if side == "max" else -1)
        drawn.append(f"{name} {side}")
        levels = getattr(values, side)(axis=1)
        levels = levels + (1 if side == "max" else -1) * (slack * np.abs(values).max() + 1)
        return levels.tolist() if side == "min" or random.random() < 0.5 else float(levels.max())

    for name in ("feed", "mined"):
        sides = {side: level(name, values[name], side) for side in ("min", "max")}
        quantities[f"hard_{name}"] = {"value": quantities[name]["value"], **sides, "hard": True}
    step = np.diff(values["mined"], axis=0, prepend=values["mined"][:1])
    if random.random() < 0.25:
        drawn.append("step")
        most = float(np.abs(step).max() + slack * values["mined"].max())
        quantities["step"] = {"value": "mined - previous(mined, mined)", "min": -most, "max": most, "hard": True}
    grades = (values["copper"] / np.maximum(values["feed"], 1))[values["feed"] > 1]
    is_blended = random.random() < 0.4
    low, high = (grades.min() * (1 - slack), grades.max() * (1 + slack)) if is_blended else (0, 1)
    quantities["lean"] = {"value": f"mill.cu - {low:.8f} * mill.tonnes", "min": -0.1, "hard": True}
    quantities["rich"] = {"value": f"mill.cu - {high:.8f} * mill.tonnes", "max": 0.1, "hard": True}
    return [*drawn, *["blend"] * is_blended, f"slack {slack}"]


def _fix_blocks(folder, mine, random):
    """Periods and phases, as the witness has them."""
    blocks, schedule = csv.read_csv(folder / "blocks.csv"), csv.read_csv(folder / "witness" / "schedule.csv")
    period, columns, drawn = schedule["period"].fill_null(0).to_numpy(), {}, []
    if (way := random.choice(["none", "first year", "scattered"])) != "none":
        drawn.append(str(way))
        is_due, is_held = (period == 1, period != 1) if way == "first year" else random.random((2, len(period))) < 0.02
        columns["due"] = pa.array(period, mask=~is_due | (period == 0))
        columns["held"] = pa.array(
            2 + 0 * period if way == "first year" else np.where(period, period, 4), mask=~is_held
        )
        mine |= {"latest": "due", "earliest": "held"}
    if "pushbacks" in mine and random.random() < 0.5:
        drawn.append("own phases")
        columns["own"] = schedule["pushback"]
        mine["pushbacks"] |= {"column": "own"}
        if "ramp" in mine["pushbacks"]:
            mine["pushbacks"]["ramp"] |= {"keep_phases": True, "centre_lines": "witness/pushbacks/ramps.csv"}
    for name, column in columns.items():
        blocks = blocks.append_column(name, column)
    csv.write_csv(blocks, folder / "blocks.csv")
    return drawn
