"""Plans with pushbacks keep every constraint, by a checker of their own, and `evaluate` refuses those that do not."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.optimize import LinearConstraint, milp

import gpuopt
from gpuopt.plans.feasibility import pushback_fault, slope_fault
from gpuopt.pushbacks.design import PushbackDesign
from tests.helpers import pushback_checker as checker
from tests.helpers.block_models import delimited
from tests.helpers.commands import summary
from tests.helpers.pushback_studies import FEATURES, RULES, SOFT_FROM, designed, write_pit
from tests.helpers.studies import write_random

pytestmark = pytest.mark.slow


def plan_and_check(study, folder, name, mine, angle_at=None, **settings):
    """The cells of a mine in a saved plan that keeps every constraint, and that `evaluate` values the same."""
    result = gpuopt.optimize(study, **{"iterations": 250_000, "threads": 2, "backend": "cpu", **settings})
    result.save(folder)
    cells = checker.read_cells(folder / "schedule.csv", name, mine)
    assert not checker.broken_rules(cells, mine, list(checker.needs(cells, mine, angle_at)))
    assert gpuopt.evaluate(study, folder, backend="numpy").objective == pytest.approx(result.objective)
    return cells


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_a_plan_keeps_every_constraint(tmp_path, seed, feature):
    path, mine = write_pit(tmp_path, feature, seed)
    zoned = (lambda cell: 35 if cell[0] >= SOFT_FROM else 45) if feature == "zones" else None
    cells = plan_and_check(gpuopt.load_study(path), tmp_path / "run", "pit", mine, zoned, seed=seed)
    figures = summary(tmp_path / "run")
    assert 0.78 * figures["free_objective"] < figures["objective"] <= figures["design_bound"] <= figures["bound"]
    own = figures["pushbacks"]["pit"]
    assert own["count"] == len({pushback for pushback, period in cells.values() if period != checker.NEVER})
    if "width" in mine["pushbacks"]:
        assert [own["wide_by_pushback"], own["wide_by_period"]] == pytest.approx(checker.wide_shares(cells, mine))
        assert own["wide_by_pushback"] >= 0.97
        assert own["wide_by_period"] >= 0.95
    if feature == "dates":
        assert cells[4, 2, 4][1] <= 2
        assert all(period >= 3 for (x, _, z), (_, period) in cells.items() if x >= 13 and z >= 4)
        assert all(period == checker.NEVER for (x, _, _), (_, period) in cells.items() if x == 17)
    if feature == "two pits":
        assert cells[4, 5, 3][0] != cells[14, 6, 4][0]
        assert max(cells[4, 5, 3][1], cells[14, 6, 4][1]) < checker.NEVER
    if feature == "own phases":
        assert {pushback for pushback, _ in cells.values()} == {10, 20, 35, checker.NEVER}
        assert own["count"] == 3  # the last pays only once 150 blocks of it are stripped
        assert figures["bound"] == figures["design_bound"]


@pytest.mark.parametrize(("seed", "ruled"), [(1, ["pit0", "pit1"]), (3, ["pit0"])])
def test_several_mines_with_hard_limits_and_with_or_without_pushbacks(tmp_path, seed, ruled):
    path = write_random(tmp_path, seed)
    mines = yaml.safe_load(path.read_text())["mines"]
    constraints = {name: {"pushbacks": RULES | {"width": 2 * min(mines[name]["block_size"][:2])}} for name in ruled}
    study = gpuopt.load_study(path, {"mines": constraints})
    plan_and_check(study, tmp_path / "run", "pit0", mines["pit0"] | constraints["pit0"], iterations=60_000)
    other = checker.read_cells(tmp_path / "run" / "schedule.csv", "pit1", mines["pit1"])
    assert any(period != checker.NEVER for _, period in other.values())
    if "pit1" in ruled:
        assert not checker.broken_rules(other, mines["pit1"] | constraints["pit1"])
    else:
        assert {pushback for pushback, _ in other.values()} == {checker.NEVER}


def test_every_back_end_keeps_the_constraints(tmp_path, backend, monkeypatch):
    """A GPU keeps the candidates, as it does where the CPU has no room for them."""
    monkeypatch.setattr("gpuopt.search.run.run.Run.go_on_with_cpu", lambda _: None)
    path, mine = write_pit(tmp_path, "leads")
    plan_and_check(gpuopt.load_study(path), tmp_path / "run", "pit", mine, backend=backend, iterations=8000)


def test_a_seed_gives_the_same_plan_however_its_candidates_overlap(tmp_path, all_cores):
    study = gpuopt.load_study(write_pit(tmp_path)[0])
    one, other = (gpuopt.optimize(study, iterations=60_000, threads=4, backend="cpu") for _ in range(2))
    assert one.schedule.equals(other.schedule)


def test_the_checker_and_evaluate_agree_on_plans_that_are_changed_at_random(tmp_path):
    problem, mine, plan, _, _ = designed(tmp_path, "leads")
    (deposit,), random, seen = problem.deposits, np.random.default_rng(0), []
    places = list(map(tuple, deposit.grid.cells[:, ::-1].tolist()))
    pairs = list(checker.needs(dict.fromkeys(places), mine))
    for _ in range(250):
        period, design, block = (
            plan.period.copy(),
            plan.design.pushback.copy(),
            random.choice(np.flatnonzero(plan.design.is_inside)),
        )
        if random.random() < 0.3:
            key = random.choice(["count", "benches_per_period", "active", "min_lead", "max_lead"])
            constraints = {"count": 3, str(key): int(random.integers(0 if "lead" in key else 1, 4))}
        elif random.random() < 0.5:
            constraints, is_moved = {"count": 3}, np.arange(problem.blocks) == block
            if random.random() < 0.3:
                is_moved = (design == design[block]) & (deposit.bench == deposit.bench[block])
            period[is_moved] = np.clip(period[is_moved] + random.choice([-1, 1]), 0, problem.periods)
        else:
            design[block] = random.integers(4)
            constraints = {"count": 3, "width": random.choice([None, 20, 30])}
        constraints = {key: value for key, value in constraints.items() if value is not None}
        ruled = replace(deposit, pushbacks=type(deposit.constraints)(**constraints))
        changed = replace(problem, deposits=[ruled]), replace(plan, period=period, pushbacks=PushbackDesign(design))
        cells = {
            cell: (k or checker.NEVER, checker.NEVER if t == problem.periods else t + 1)
            for cell, k, t in zip(places, design, period, strict=True)
        }
        seen.append(checker.broken_rules(cells, mine | {"pushbacks": constraints}, pairs))
        assert bool(slope_fault(*changed)) == ("slopes" in seen[-1])
        assert bool(pushback_fault(*changed)) == bool(seen[-1] - {"slopes"}), (constraints, seen[-1])
    assert set().union(*seen) >= {"nested", "top down", "count", "benches_per_period", "active", "leads", "wide floors"}
    assert set() in seen


def write_phases(folder, seed):
    """Three phases of 26 blocks in all, which differ in value and tonnage, with hard limits on mining and milling."""
    random = np.random.default_rng(seed)
    cells = [(x, y, z) for z in range(3) for y in range(2) for x in range(2 - z, 5 + z // 2)]
    blocks = [(*cell, 1 + (cell[0] + 2 - cell[2] > 2) + (cell[0] + 2 - cell[2] > 4)) for cell in cells]
    value = [round(random.uniform(-3, 12 - 4 * z), 2) for _, _, z in cells]
    tonnes = random.integers(1, 4, len(cells)).tolist()
    rows = [[*block, *figures] for block, *figures in zip(blocks, value, tonnes, strict=True)]
    (folder / "blocks.csv").write_text(delimited([[*"xyz", "phase", "value", "tonnes"], *rows]))
    constraints = {"column": "phase", "benches_per_period": 2, "active": 2}
    mine = {"blocks": "blocks.csv", "block_size": [1, 1, 1], "fields": {"value": "value", "tonnes": "tonnes"}}
    study = {
        "periods": 4,
        "discount_rate": 0.2,
        "mines": {"pit": mine | {"pushbacks": constraints}},
        "attributes": {"tonnes": "tonnes", "cash": "value", "ore": "tonnes * (value > 0)"},
        "materials": {"rock": {"to": ["plant"]}},
        "locations": {"plant": {}},
        "quantities": {
            "earned": {"value": "plant.cash", "price": 1},
            "mined": {"value": "plant.tonnes", "max": 14, "hard": True},
            "milled": {"value": "plant.ore", "max": 8, "surplus_cost": 2},
        },
    }
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return blocks, np.array(value), np.array(tonnes)


def proved_optimum(blocks, value, tonnes, periods=4):
    """By HiGHS. The columns are, by period: each block mined, each bench worked, each phase worked, and surplus ore."""
    benches = sorted({(phase, z) for _, _, z, phase in blocks})
    ends = np.cumsum([len(blocks), len(benches), 3, 1])
    mined, worked, active, (surplus,) = np.split(np.arange(ends[-1] * periods).reshape(-1, periods), ends[:-1])
    rows = []

    def at_most(top, *terms):
        rows.append((np.zeros(ends[-1] * periods), top))
        for columns, factor in terms:
            rows[-1][0][columns] += factor

    for low, (x, y, z, phase) in enumerate(blocks):
        at_most(1, (mined[low], 1))
        for t in range(periods):
            at_most(0, (mined[low, t], 1), (worked[benches.index((phase, z)), t], -1))
            at_most(0, (mined[low, t], 1), (active[phase - 1, t], -1))
        for (high, other), t in itertools.product(enumerate(blocks), range(periods)):
            if other[2] > z and (other[:2] == (x, y) or other[3] == phase):
                at_most(0, (mined[low, : t + 1], 1), (mined[high, : t + 1], -1))
    for t in range(periods):
        at_most(14, (mined[:, t], tonnes))
        at_most(8, (mined[:, t], tonnes * (value > 0)), (surplus[t], -1))
        at_most(2, (active[:, t], 1))
        for phase in (1, 2, 3):
            at_most(2, (worked[[own == phase for own, _ in benches], t], 1))
    block_value, discount = np.zeros(ends[-1] * periods), 1.2 ** -np.arange(1.0, periods + 1)
    block_value[mined], block_value[surplus] = np.outer(value, discount), -2 * discount
    matrix, tops = map(np.array, zip(*rows, strict=True))
    whole, bounds = np.ones(len(block_value)), (0, np.where(np.isin(range(len(block_value)), surplus), np.inf, 1))
    found = milp(
        -block_value,
        integrality=whole,
        bounds=bounds,
        constraints=LinearConstraint(matrix, ub=tops),
        options={"mip_rel_gap": 0},
    )
    assert found.success
    return -found.fun


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_tiny_case_reaches_the_optimum_that_highs_proves_for_its_phases(tmp_path, seed):
    optimum = proved_optimum(*write_phases(tmp_path, seed))
    result = gpuopt.optimize(gpuopt.load_study(tmp_path / "study.yaml"), iterations=1_000_000, threads=2, backend="cpu")
    assert result.objective == pytest.approx(optimum, rel=1e-9)
    assert optimum <= result.summary["design_bound"] < 1.15 * optimum
