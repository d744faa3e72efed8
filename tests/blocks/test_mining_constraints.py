"""Slopes by azimuth and zone, the sinking rate, and earliest and latest periods."""

import itertools
import math

import numpy as np
import pyarrow.csv
import pytest

import gpuopt
from gpuopt.blocks.grid import Grid
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.bound.pits import nested_pits
from gpuopt.problem.problem import build_problem
from gpuopt.study.schema import Slope
from tests.helpers.block_models import delimited, reachable, study
from tests.helpers.searches import QUICK_PAPER

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(8))
def test_each_block_needs_the_cone_of_its_own_zone_at_any_scale(seed):
    random = np.random.default_rng(seed)
    cells = np.array(list(itertools.product(range(5), range(6), range(7))))
    cells = cells[random.random(len(cells)) < random.choice([0.6, 1])]
    walls = [{0: 45, 90: 30, 200: 70}, 45, {180: 33, 300: 60}][: 1 + seed % 3]
    zone, rotation = random.integers(len(walls), size=len(cells)), 90 * (seed % 2)
    slope = Slope(
        angle=walls[0], benches=3, zone="z" * (len(walls) > 1), zones=dict(zip("ab", walls[1:], strict=False))
    )
    wanted = []
    for (lower, low), (upper, high) in itertools.product(enumerate(cells), repeat=2):
        up, north, east = (high - low) * [1, 1.5, 1]
        wall, azimuth = walls[zone[lower]], math.degrees(math.atan2(east, north)) + rotation
        angle = np.interp(azimuth, list(wall), list(wall.values()), period=360) if isinstance(wall, dict) else wall
        if 1 <= up <= 3 and math.hypot(east, north) <= up / math.tan(math.radians(angle)) + 1e-6:
            wanted.append((lower, upper))
    for length in (0.003, 1, 7.62):
        precedence = slope_precedence(Grid(cells, (length, 1.5 * length, length), rotation), slope, zone)
        lower, upper = map(np.concatenate, zip(*precedence.pairs(), strict=True))
        np.testing.assert_array_equal(reachable(lower, upper, len(cells)), reachable(*np.transpose(wanted), len(cells)))


def write_section(folder, limits=None):
    """Nine columns of four benches, all of which pay, so that everything is mined as early as the rules allow."""
    limits = limits or {}
    rows = [[x, 0, z, 2, *limits.get((x, z), ("", "")), "soft" if x < 4 else ""] for x in range(9) for z in range(4)]
    (folder / "blocks.txt").write_text(delimited([[*"xyz", "cu_1", "first", "last", "ground"], *rows]))


def section(folder, more=None, **rules):
    return study(folder, {"periods": 4, **(more or {})}, realizations=1, block_size=[1, 1, 1], **rules)


def periods_by_bench(folder):
    """From the top, with 0 for never."""
    periods = pyarrow.csv.read_csv(folder / "schedule.csv")["period"].cast("int64").fill_null(0)
    return ["".join(map(str, bench)) for bench in periods.to_numpy().reshape(9, 4).T[::-1]]


TIMED = {"earliest": "first", "latest": "last"}
SLOW = ["111111111", "111111111", "222222222", "222222222"]


@pytest.mark.parametrize("solver", ["default", QUICK_PAPER], ids=["default", "paper"])
@pytest.mark.quick
def test_the_floor_sinks_no_faster_than_its_rate(tmp_path, solver, backend):
    write_section(tmp_path)
    iterations = 20_000 if solver != "default" or backend == "cpu" else 3000
    result = gpuopt.optimize(section(tmp_path, sinking_rate=2), iterations=iterations, solver=solver, backend=backend)
    result.save(tmp_path / "run")
    periods = np.array([list(map(int, bench)) for bench in periods_by_bench(tmp_path / "run")])
    assert (periods[:2] > 0).all()
    assert ((periods[2:] > periods[:2]) | (periods[2:] == 0)).all()
    if solver == "default":
        assert periods_by_bench(tmp_path / "run") == SLOW
        assert result.bound == pytest.approx(result.objective)


def test_ground_that_is_gone_protected_or_held_back(tmp_path):
    write_section(tmp_path, {(0, 3): ("", 0), (8, 3): (9, ""), (2, 2): (3, "")})
    timed = section(tmp_path, {"materials": {"rock": {"to": ["mill"], "clusters": 2}}}, **TIMED)
    result = gpuopt.optimize(timed, iterations=20_000, backend="cpu")
    result.save(tmp_path / "run")
    assert periods_by_bench(tmp_path / "run") == ["011111110", "113111100", "133311000", "333330000"]
    assert result.bound == pytest.approx(result.objective)
    assert gpuopt.evaluate(timed, tmp_path / "run", backend="numpy").objective == pytest.approx(result.objective)
    assert (nested_pits(build_problem(timed), [0.5, 2], 1).first_factor <= 1).sum() == 36 - 1 - 10


def test_a_block_that_is_due_is_mined_at_a_loss_as_late_as_the_sinking_rate_allows(tmp_path):
    write_section(tmp_path, {(4, 1): ("", 4)})
    losing = {"quantities": {"sold": {"value": "mill.tonnes", "price": -1}}}
    result = gpuopt.optimize(section(tmp_path, losing, sinking_rate=1, **TIMED), iterations=20_000, backend="cpu")
    result.save(tmp_path / "run")
    assert periods_by_bench(tmp_path / "run") == ["004323400", "000434000", "000040000", "000000000"]
    assert result.objective <= result.bound < 0


@pytest.mark.parametrize(
    ("limits", "rules", "message"),
    [
        ({}, {"sinking_rate": 1}, r"breaks the sinking rate: block \d+ of pit .* period 2, with block"),
        ({(0, 3): (2, "")}, TIMED, "breaks an earliest period: .* is mined in period 1. Wait until period 2"),
        ({(0, 0): ("", 1)}, TIMED, "breaks a latest period: .* Mine it by period 1"),
        ({(0, 3): ("", 0)}, TIMED, "data row 4: this block is mined already"),
        ({(0, 0): ("", 1), (1, 1): (2, "")}, TIMED, "data row 1: this block is due by period 1 but cannot be mined"),
        ({(0, 0): (-99, "")}, TIMED, "data row 1: first is -99"),
        (
            {},
            {"slope": {"angle": 45, "zone": "ground", "zones": {"sofd": 30}}},
            "zone 'sofd' matches no row. Did you mean 'soft'",
        ),
        ({}, {"slope": {"angle": {400: 45}}}, "slope.angle: found {400: 45}. Write degrees"),
    ],
)
def test_refused(tmp_path, limits, rules, message):
    write_section(tmp_path)
    gpuopt.optimize(section(tmp_path, sinking_rate=2), iterations=3000, backend="cpu").save(tmp_path / "run")
    write_section(tmp_path, limits)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.evaluate(section(tmp_path, **rules), tmp_path / "run", backend="numpy")


def test_a_zone_comes_from_its_column(tmp_path):
    write_section(tmp_path)
    zoned = section(tmp_path, slope={"angle": 90, "zone": "ground", "zones": {"soft": 45}})
    deposit = build_problem(zoned).deposits[0]
    lower, upper = map(np.concatenate, zip(*deposit.precedence.pairs(), strict=True))
    x = deposit.centroids[:, 0]
    assert set(x[lower[x[lower] != x[upper]]]) == {0, 1, 2, 3}


@pytest.mark.quick
def test_the_width_cost_and_the_measures(tmp_path, backend):
    """A row of blocks in periods 1 1 1 2 2 and never: the first three are a patch of three."""
    (tmp_path / "blocks.txt").write_text(delimited([[*"xyz", "cu_1"], *([x, 0, 0, 2] for x in range(7))]))
    narrow = section(tmp_path, {"mining_width": {"blocks": 3, "cost": 0.8}})
    result = gpuopt.optimize(narrow, iterations=5000, backend="cpu")
    assert (result.summary["width_cost"], result.summary["wide_share"]) == (0, 1)
    result.save(tmp_path / "run")
    rows = [["pit", block, period] for block, period in enumerate([1, 1, 1, 2, 2])]
    (tmp_path / "run" / "schedule.csv").write_text(delimited([["mine", "block", "period"], *rows]))
    summary = gpuopt.evaluate(narrow, tmp_path / "run", backend=backend).summary
    assert summary["width_cost"] == summary["penalty"] == pytest.approx(0.1 * (3 / 1.1 + 6 / 1.1**2))
    assert summary["npv"] == pytest.approx(3 / 1.1 + 2 / 1.1**2)
    assert (summary["wide_share"], summary["wide_share_by_period"]) == (0.6, [1, 0, None, None])
    assert summary["patches_by_period"] == [1, 1, 0, 0]
