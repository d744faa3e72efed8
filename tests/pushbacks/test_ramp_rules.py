"""A constructed plan that keeps every rule of the ramps, and the same with each rule broken."""

import json
import shutil

import ezdxf
import numpy as np
import pytest
import yaml

import gpuopt
from gpuopt.api.reading import read_problem
from gpuopt.formats.surfaces.dxf import read_polylines
from gpuopt.pushbacks.ramps.ground import NO_POINT, Ground
from tests.helpers import ramp_checker
from tests.helpers.block_models import delimited
from tests.helpers.commands import summary
from tests.helpers.ramp_studies import RAMP, RULES, write_deep_pit, zoned_angle
from tests.helpers.studies import CONFORMANCE

CASE = CONFORMANCE.parent / "ramps-1"
MINE = yaml.safe_load((CASE / "study.yaml").read_text())["mines"]["pit"]


def test_the_constructed_plan_is_accepted_and_has_its_known_figures(run):
    known = json.loads((CASE / "expected.json").read_text())
    own = summary(run)["pushbacks"]["pit"]
    assert summary(run)["objective"] == pytest.approx(known["objective"], rel=1e-9)
    assert (own["count"], own["served"]) == (known["pushbacks"], known["served"])
    assert own["ramp_length"] == pytest.approx(1000 * known["ramp_km"], rel=1e-6)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its schedule lists every block, as the checker needs."""
    folder = tmp_path_factory.mktemp("ramps") / "run"
    gpuopt.evaluate(gpuopt.load_study(CASE / "study.yaml"), CASE / "plan", backend="numpy").save(folder)
    return folder


def sideways(points, distance):
    """Away from the pit's middle."""
    away = points[:, :2] - 500
    return points + np.pad(distance * away / np.hypot(*away.T)[:, None], ((0, 0), (0, 1)))


def nudged(points, offset):
    return points + np.outer(np.arange(len(points)) == 40, offset)


EDITS = {
    "points": lambda points: np.delete(points, 40, axis=0),
    "gradient": lambda points: nudged(points, [0, 0, 0.2]),
    "bends": lambda points: np.insert(points, 41, sideways((points[40:41] + points[41:42]) / 2, 1.5), axis=0),
    "clear": lambda points: sideways(points, 20) - [0, 0, 5],
    "supported": lambda points: points[:60] * [1, 1, 0] + [0, 0, 1] * (points[0, 2] - np.arange(60)[:, None] / 50),
    "on rock": lambda points: np.vstack([points[0] + np.outer(np.arange(22, 0, -1), [3, 0, 0]) * 4, points]),
    "begins somewhere": lambda points: points[30:],
    "served": lambda points: points[:20],
}


@pytest.mark.parametrize("rule", EDITS)
def test_a_broken_rule_is_refused_with_its_ramp(tmp_path, run, rule):
    plan, lines = shutil.copytree(run, tmp_path / "plan"), ramp_checker.read_lines(run)
    lines[2, 1] = EDITS[rule](lines[2, 1])
    rows = [("pit", *key, *point) for key, points in lines.items() for point in points]
    (plan / "pushbacks" / "ramps.csv").write_text(delimited([("mine", "pushback", "ramp", *"xyz"), *rows]))
    assert rule in ramp_checker.Pit(plan, MINE).broken_rules()
    named = "rule 'served'.*ramp of pushback 2" if rule == "served" else f"ramp 1 of pushback 2 of pit .* rule '{rule}'"
    with pytest.raises(gpuopt.GpuoptError, match=named):
        gpuopt.evaluate(gpuopt.load_study(CASE / "study.yaml"), plan, backend="numpy")


def test_the_rock_that_roads_add_is_what_their_floor_does_not_need(run):
    """From the definition: blocks that only the rock above a road needs, and no other block of the pit."""
    pit, last = ramp_checker.Pit(run, MINE), summary(run)["pushbacks"]["pit"]["by_pushback"][-1]
    inside = pit.centres[pit.pushback <= 2]

    def above(points, half_width, least_height):
        east, north, height = np.moveaxis(inside - points[:, None], -1, 0)
        return ((height > least_height) & (height <= 90) & (np.hypot(east, north) <= half_width + height)).any(axis=0)

    def with_cones(is_member):
        while ((more := is_member | above(inside[is_member], 0, 0)) != is_member).any():
            is_member = more
        return is_member

    is_cleared = with_cones(above(np.vstack(list(pit.lines.values())), 15, 7.5))
    assert last["pit_tonnage"] == len(inside) * 25000
    assert 0 < last["rock_added"] == pytest.approx((~with_cones(~is_cleared)).sum() * 25000, rel=0.01)


def test_the_independent_checker_passes_the_constructed_plan(run):
    assert not ramp_checker.Pit(run, MINE).broken_rules()


def test_a_plan_with_no_ramps_or_too_slow_a_pushback_is_refused(tmp_path):
    slow = gpuopt.load_study(CASE / "study.yaml", {"mines": {"pit": {"pushbacks": {"min_rate": 3e7}}}})
    with pytest.raises(gpuopt.GpuoptError, match=r"pushback 1 of pit yields .* min_rate is 30,000,000"):
        gpuopt.evaluate(slow, CASE / "plan", backend="numpy")
    plan = shutil.copytree(CASE / "plan", tmp_path / "plan", ignore=shutil.ignore_patterns("pushbacks"))
    with pytest.raises(gpuopt.GpuoptError, match="rule 'served'"):
        gpuopt.evaluate(gpuopt.load_study(CASE / "study.yaml"), plan, backend="numpy")


def test_a_footprint_is_that_of_the_definitions(tmp_path):
    path, mine = write_deep_pit(tmp_path, "zones")
    ground = Ground(read_problem(gpuopt.load_study(path), 1).deposits[0])
    points, cells = np.random.default_rng(0).uniform(0, [340, 300, 100], (40, 3)), ground.grid.cells[:, ::-1]
    east, north, height = np.moveaxis((cells + 0.5) * 10 - points[:, None], -1, 0)
    angle = zoned_angle(cells, np.degrees(np.arctan2(east * height, north * height)) + mine["rotation"])
    is_in_cone = (np.hypot(east, north) < 6 + np.abs(height) / np.tan(np.radians(angle))) & (np.abs(height) < 40)
    is_beside = (np.abs(height) <= 5) & (np.hypot(east, north) <= 6 + np.hypot(10, 10))
    found = ground.footprint(ground.grid.on_the_map(points), tolerance=0)
    for first, is_met in zip(found, (is_in_cone & (height > 5), is_in_cone & (height < -5), is_beside), strict=True):
        assert is_met.any()
        np.testing.assert_array_equal(first, np.where(is_met.any(axis=0), is_met.argmax(axis=0), NO_POINT))


@pytest.mark.parametrize(
    ("pushbacks", "message"),
    [
        ({"ramp": RAMP | {"gradient": 10}}, r"ramp.gradient: found 10.*Write 0.1 for 10%"),
        ({"ramp": RAMP | {"gradient": 1e-4}}, r"pushback 1 .*Raise 'ramp.gradient'"),
        ({"ramp": RAMP | {"width": 400}}, r"cannot fit pushback 1.*Lower 'ramp.width'"),
        ({"ramp": RAMP | {"exit": [0, 0]}}, r"exit of every pushback, \(0, 0\), lies over no block.*500005 to"),
        ({"ramp": RAMP | {"exit": {2: [5e5 + 900, 7e6]}}}, "exit of pushback 2"),
        ({"ramp": RAMP | {"exit": {4: [5e5 + 9, 7e6 + 9]}}}, "exit for pushback 4, and the mine has no such"),
        ({"ramp": RAMP | {"exit": "north"}}, r"Write \[x, y\]"),
        ({"ramp": RAMP | {"keep_phases": True}}, "is for your own phases"),
        ({"face_angle": 65}, "need both"),
        ({"face_angle": 65, "berm_width": 9}, "make a wall of 36.2 degrees, and the slope is 48"),
    ],
)
def test_keys_that_cannot_work_are_refused(tmp_path, pushbacks, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.check(gpuopt.load_study(write_deep_pit(tmp_path, pushbacks=RULES | pushbacks)[0]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["1,1,500100,7000100,100"], "is the one point"),
        (["1,1,500100,7000100,100", "1,1,500140,7000100,90"], "ramp 1 of pushback 1 of pit breaks the rule 'gradient'"),
        (["7,1,500100,7000100,100", "7,1,500140,7000100,99"], "ramp 1 of pushback 7, and the mine has no such"),
        (["1,1,100,100,100", "1,1,140,100,99"], "rule 'on rock'"),
        (["1,1,1,1,1", "2,1,2,2,2", "1,1,3,3,3"], "data row 3: ramp 1 of pushback 1 has rows further up"),
        (["1,1,500100,7000100,", "1,1,500140,7000100,99"], "data row 1: column 'z' is blank"),
        ([], "it has no ramp of 'pit'"),
    ],
)
def test_faulty_centre_lines_are_refused(tmp_path, rows, message):
    (tmp_path / "roads.csv").write_text("\n".join(["pushback,ramp,x,y,z", *rows, ""]))
    path, _ = write_deep_pit(tmp_path, pushbacks=RULES | {"ramp": RAMP | {"centre_lines": "roads.csv"}})
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.check(gpuopt.load_study(path))


def test_an_arc_is_part_of_its_line(tmp_path):
    space = (document := ezdxf.new()).modelspace()
    space.add_polyline3d([(130, 0, 60), (130, 100, 50)])
    space.add_arc((100, 100, 50), 30, 0, 180)
    space.add_line((70, 100, 50), (70, 0, 40))
    document.saveas(tmp_path / "road.dxf")
    (line,) = read_polylines(tmp_path / "road.dxf")["0"]
    assert np.hypot(*np.diff(line[:, :2], axis=0).T).sum() == pytest.approx(200 + 30 * np.pi, rel=0.005)


def test_a_damaged_drawing_is_refused(tmp_path):
    points, path = [(100 + 20 * step, 200 + 3 * step**2, 100 - step) for step in range(3)], tmp_path / "road.dxf"
    (document := ezdxf.new("R12")).modelspace().add_polyline3d(points)
    document.saveas(path)
    lines = path.read_text().splitlines()
    places = range(lines.index("ENTITIES"), len(lines) - 1)
    texts = ["\n".join(lines[:at]) for at in places] + ["AutoCAD Binary DXF\r\n\x1a\0abc"]
    for text in texts:
        path.write_bytes(text.encode())
        with pytest.raises(gpuopt.GpuoptError, match="cannot be read as DXF"):
            read_polylines(path)
    for at in (at for at in places if lines[at].strip() == "70"):
        path.write_text("\n".join([*lines[: at + 1], "inf", *lines[at + 2 :]]))
        with pytest.raises(gpuopt.GpuoptError, match="cannot be read as DXF"):
            read_polylines(path)
