"""The DXF drawings of a plan with ramps, as GDAL reads them."""

import struct
from collections import Counter, defaultdict

import ezdxf
import numpy as np
import pyarrow.csv as csv
import pytest
from pyogrio import raw
from scipy.spatial import KDTree

import gpuopt
from gpuopt.api.reading import read_problem
from gpuopt.pushbacks.bench_strings import bench_strings
from gpuopt.pushbacks.solids import skin_of
from tests.helpers import ramp_checker
from tests.helpers.outputs import page_data
from tests.helpers.ramp_studies import write_deep_pit
from tests.helpers.studies import CONFORMANCE

# GDAL says so of every 3DFACE that is not level, whoever wrote it.
pytestmark = pytest.mark.filterwarnings("ignore:Non closed ring")

CASE = CONFORMANCE.parent / "ramps-1"
BLOCK, FACE_ANGLE, BERM = 25 * 25 * 15, 70, 8
DRAWINGS = ("pushbacks", "periods", "solids", "ramps", "strings")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    faces = {"mines": {"pit": {"pushbacks": {"face_angle": FACE_ANGLE, "berm_width": BERM}}}}
    result = gpuopt.evaluate(gpuopt.load_study(CASE / "study.yaml", faces), CASE / "plan", backend="numpy")
    result.save(folder := tmp_path_factory.mktemp("drawings") / "run")
    return folder


def by_gdal(run, kind):
    """Each layer's polygons and lines, as their points."""
    meta, _, shapes, fields = raw.read(run / "pushbacks" / f"pit_{kind}.dxf")
    found = defaultdict(list)
    for layer, shape in zip(fields[list(meta["fields"]).index("Layer")], shapes, strict=True):
        is_polygon = (struct.unpack_from("<I", shape, 1)[0] & 0xFFFF) % 1000 == 3
        found[layer].append(np.frombuffer(shape, "<f8", offset=13 if is_polygon else 9).reshape(-1, 3))
    return found


def volume_of_closed(triangles):
    """Each edge must be met exactly once each way."""
    corners = [list(map(tuple, each)) for each in triangles.tolist()]
    edges = Counter((own[k], own[k - 2]) for own in corners for k in range(3))
    assert all(count == 1 == edges[end, begin] for (begin, end), count in edges.items())
    return np.linalg.det(triangles).sum() / 6


@pytest.mark.slow
@pytest.mark.parametrize("kind", DRAWINGS)
def test_gdal_loads_every_entity(run, kind):
    document = ezdxf.readfile(run / "pushbacks" / f"pit_{kind}.dxf")
    auditor, space = document.audit(), document.modelspace()
    assert not auditor.has_errors
    assert not auditor.has_fixes
    assert {each.dxftype() for each in space} <= {"3DFACE", "LWPOLYLINE", "POLYLINE"}
    assert len({each.dxf.handle for each in space}) == len(space) > 0
    assert {layer: len(own) for layer, own in by_gdal(run, kind).items()} == Counter(each.dxf.layer for each in space)


def test_the_solids_are_closed_and_hold_their_blocks(run):
    blocks = csv.read_csv(run / "schedule.csv")["pushback"].fill_null(0).to_numpy()
    for number in (1, 2):
        triangles = np.array(by_gdal(run, "solids")[f"PUSHBACK_{number}_SOLID"])[:, :3]
        assert volume_of_closed(triangles) == pytest.approx((blocks == number).sum() * BLOCK, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_blocks_that_meet_at_edges_alone_still_make_a_solid(seed):
    is_inside = np.random.default_rng(seed).random((5, 6, 7)) < 0.5
    vertices, triangles = skin_of(is_inside)
    assert volume_of_closed(vertices[triangles]) == pytest.approx(is_inside.sum(), rel=3e-3)


def test_a_ramp_has_its_centre_line_and_two_edges(run):
    found = by_gdal(run, "ramps")
    for (pushback, number), points in ramp_checker.read_lines(CASE / "plan").items():
        (centre,), (left, right) = (found[f"PUSHBACK_{pushback}_RAMP_{number}{end}"] for end in ("", "_EDGES"))
        np.testing.assert_allclose([centre, (left + right) / 2], [points, points], atol=1e-3)
        np.testing.assert_allclose(np.linalg.norm(left - right, axis=1), 30, atol=2e-3)


def distances(points, strings):
    """To the strings themselves, and not just to their corners."""
    along = np.linspace(0, 1, 20)[:, None, None]
    return KDTree(
        np.vstack([(each[:-1] + along * np.diff(each, axis=0)).reshape(-1, 3)[:, :2] for each in strings])
    ).query(points)[0]


def test_toes_and_crests_have_their_faces_and_berms_and_make_way_for_the_ramp(run):
    found, road = by_gdal(run, "strings"), ramp_checker.read_lines(CASE / "plan")[2, 1]
    toes, crests = (np.vstack(found[f"PUSHBACK_2_{kind}"]) for kind in ("TOES", "CRESTS"))
    levels = np.unique(toes[:, 2])
    assert np.array_equal(levels + 15, np.unique(crests[:, 2]))
    for z in levels[1:]:
        toe, crest, below = toes[toes[:, 2] == z, :2], crests[crests[:, 2] == z + 15, :2], crests[crests[:, 2] == z, :2]
        face = np.median(distances(toe, [each for each in found["PUSHBACK_2_CRESTS"] if each[0, 2] == z + 15]))
        assert face == pytest.approx(15 / np.tan(np.radians(FACE_ANGLE)), abs=0.5)
        assert np.median(KDTree(below).query(toe)[0]) >= BERM - 0.5
        # A string crosses the road only at its own elevation.
        on_bench = road[np.abs(road[:, 2] - z - 7.5) < 4.5, :2]
        for string in (toe, crest) if len(on_bench) else ():
            assert KDTree(string).query(on_bench)[0].min() > 13


def test_the_strings_are_the_same_in_a_model_that_is_trimmed_to_the_pit(tmp_path):
    rules = {"column": "phase", "face_angle": FACE_ANGLE, "berm_width": 4}
    path, _ = write_deep_pit(tmp_path, "own walls", pushbacks=rules)

    def strings():
        deposit = read_problem(gpuopt.load_study(path), 1).deposits[0]
        benches = bench_strings(deposit, deposit.phases > 0, [])
        return deposit, np.vstack([line for each in benches for line in each.toes + each.crests])

    (deposit, whole), blocks = strings(), csv.read_csv(tmp_path / "blocks.csv")
    level, row, column = deposit.grid.cells.T
    is_kept = (deposit.phases > 0) | (level == deposit.grid.highest()[row, column])
    csv.write_csv(blocks.take(deposit.rows[is_kept]), tmp_path / "blocks.csv")
    assert not is_kept.all()
    np.testing.assert_allclose(strings()[1], whole)


def test_the_report_has_the_roads(run):
    views = [each for each in page_data(run / "report.html")["pits"] if "shows_plan" in each]
    assert [(each["name"], each["from"]) for each in views[0]["roads"]] == [
        (f"ramp 1 of pushback {k}", k) for k in (1, 2)
    ]
    assert ">2,619<" in (run / "report.html").read_text(encoding="utf-8")
