"""Every format of surface gives the same ground, and what is not ground is left out or named."""

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator

import gpuopt
from bench.harness.model_files import write_datamine
from gpuopt.blocks.ground import triangulation
from gpuopt.blocks.ground.sites import Sites
from gpuopt.blocks.ground.surveys import surveyed_ground
from gpuopt.formats.surfaces.surface import Survey
from tests.helpers import DATA, surfaces
from tests.helpers.commands import job
from tests.helpers.surfaces import POINTS, QUADS, THE_GROUND, TOPO, TRIANGLES, Z, contour, hillside, under

CONTOURS = [contour(level) for level in range(98, 132, 2)]
HOLES = [[(x, 2022, hillside(x, 2022) - depth) for depth in (0, 10, 30)] for x in (1016, 1034)]
STRINGS, FAULTS = DATA / "surfaces" / "strings", DATA / "faults" / "topography"


def with_void(code):
    heights = Z.copy()
    heights[3, 3:5] = code
    return heights


def obj_with_quads(path):
    """Each face counts back from the last vertex so far, and has textures."""
    faces = ("".join(f"v {x} {y} {z}\n" for x, y, z in POINTS[own]) + "f -4/1 -3/1 -2/1 -1/1\n" for own in QUADS)
    path.write_text("# a mesh\nmtllib lost.mtl\nvt 0 0\n" + "".join(faces))


def esri_by_centres(path):
    head = "NCOLS 9\r\nNROWS 8\r\nXLLCENTER 990\r\nYLLCENTER 1990\r\nCELLSIZE 10\r\nNODATA_VALUE -1\r\n"
    path.write_text(head + "\r\n".join(f"{each:.2f}".replace(".", ",") for each in with_void(-1)[::-1].ravel()))


def datamine_strings(path):
    x, y, z = POINTS.T
    write_datamine(path, {"PVALUE": y, "PTN": x, "XP": x, "YP": y, "ZP": z}, {"COLOUR": 5})


def spot_heights_in_one_string(path):
    rows = "".join(f"1, {y}, {x}, {z},\n" for x, y, z in POINTS)
    path.write_text(f"spots,,,\n0, 0, 0, 0, 0, 0, 0\n{rows}0, 0, 0, 0,\n0, 0, 0, 0, END\n")


WRITERS = {
    "LZW": lambda path: surfaces.write_geotiff(path, Z.astype("f4"), compression="lzw", predictor=True),
    "tiles": lambda path: surfaces.write_geotiff(path, is_point=True, tile=(16, 16), compression="zlib", bigtiff=True),
    "a void": lambda path: surfaces.write_geotiff(path, with_void(-500), no_data=-500, byteorder=">"),
    "Surfer 6": surfaces.write_surfer_6,
    "Surfer 7": surfaces.write_surfer_7,
    "ESRI": esri_by_centres,
    "text STL": lambda path: surfaces.write_mesh(path, "stl_ascii"),
    "binary PLY": lambda path: surfaces.write_mesh(path, "ply"),
    "OBJ": obj_with_quads,
    "binary DXF": lambda path: surfaces.write_dxf(path, binary=True, TOPO=CONTOURS),
    "two layers": lambda path: surfaces.write_dxf(path, MAJOR=CONTOURS[::5], MINOR=np.delete(CONTOURS, np.s_[::5], 0)),
    "Datamine": datamine_strings,
    "spot heights": spot_heights_in_one_string,
    "named points": lambda path: surfaces.write_points(path, [(f"CP{k}", *each) for k, each in enumerate(POINTS)]),
    "an intensity": lambda path: surfaces.write_points(path, [(*each, 7) for each in POINTS]),
    "PNEZ": lambda path: surfaces.write_points(path, [(k, y, x, z) for k, (x, y, z) in enumerate(POINTS)], "P,N,E,Z\n"),
}


@pytest.mark.parametrize(
    "name",
    [
        *("plain.xyz", "contours_pad.dxf", "surpac.str", "dm_strings.csv"),
        *(f"ground.{suffix}" for suffix in ("asc", "grd", "tif", "obj", "stl", "ply")),
    ],
)
def test_a_sample_is_the_ground_whatever_its_name(tmp_path, name):
    (tmp_path / "ground").write_bytes((TOPO / name).read_bytes())
    assert under(tmp_path / "ground") == under(name) == (THE_GROUND, [])


@pytest.mark.parametrize("kind", WRITERS)
def test_other_forms_of_the_ground(tmp_path, kind):
    WRITERS[kind](tmp_path / "ground")
    assert under(tmp_path / "ground") == (THE_GROUND, [])


@pytest.mark.parametrize(
    ("name", "warning", "keys"),
    [
        ("contours_holes.dxf", "layer DRILLHOLES plunge", {"layer": "contour"}),
        ("nd32767.xyz", "-32767, at 3 of its points", {"no_data": -32767}),
        ("ndzero.xyz", "elevation 0, at 3 of its points", {"no_data": 0}),
    ],
)
def test_what_is_no_ground_is_left_out_with_a_warning_that_a_key_ends(name, warning, keys):
    found, (said,) = under(name)
    assert found == THE_GROUND
    assert warning in said
    assert under(name, **keys) == (THE_GROUND, [])


def test_no_data_may_be_kept():
    (tonnes, _), warnings = under("ndzero.xyz", no_data="keep")
    assert (tonnes, warnings) == (86_025, [])


@pytest.mark.parametrize(
    ("write", "warning"),
    [
        (lambda path: surfaces.write_geotiff(path, with_void(0)), "elevation 0, at 2"),
        (
            lambda path: surfaces.write_mesh(path, "obj", np.c_[POINTS[:, :2], with_void(-32767).ravel()]),
            "-32767, at 2",
        ),
        (lambda path: surfaces.write_dxf(path, ALL=CONTOURS + HOLES), "2 of its lines plunge"),
        (lambda path: surfaces.write_points(path, POINTS[:, [1, 0, 2]]), "column 2 is assumed to be the easting"),
        (lambda path: surfaces.write_points(path, np.vstack([POINTS - [0, 0, 9], POINTS])), "two elevations"),
        (
            lambda path: surfaces.write_mesh(
                path, "stl", np.r_[POINTS, POINTS - [0, 0, 9]], np.r_[TRIANGLES, TRIANGLES + 72]
            ),
            "lie above one another",
        ),
    ],
)
def test_the_ground_with_a_warning(tmp_path, write, warning):
    write(tmp_path / "ground")
    found, (said,) = under(tmp_path / "ground")
    assert found == THE_GROUND
    assert warning in said


def test_a_mistyped_elevation_is_named(tmp_path):
    surfaces.write_points(tmp_path / "ground", [(x, y, z / 10 if (x, y) == (1020, 2020) else z) for x, y, z in POINTS])
    assert "a spike or a hole at 1 of its points, as at (1020, 2020, 11.26)" in under(tmp_path / "ground")[1][0]


@pytest.mark.parametrize(
    "lines",
    [
        [[(1012, 2012, 80), (1048, 2012, 80), (1048, 2038, 80), (1012, 2012, 80)]],  # a drive
        [[(1016, 2024, 60)], [(1034, 2016, 70)]],  # samples
    ],
)
def test_a_layer_beneath_the_ground_must_be_settled(tmp_path, lines):
    surfaces.write_dxf(tmp_path / "site.dxf", TOPO=CONTOURS, OTHER=lines)
    with pytest.raises(gpuopt.GpuoptError, match="several surfaces, on the layers TOPO, OTHER: OTHER moves the ground"):
        under(tmp_path / "site.dxf")
    assert under(tmp_path / "site.dxf", layer="TOPO") == (THE_GROUND, [])
    assert under(tmp_path / "site.dxf", layer=["TOPO", "OTHER"])[0][0] < THE_GROUND[0]
    with pytest.raises(gpuopt.GpuoptError, match=r"no layer 'TOPOS'.*Did you mean 'TOPO'"):
        under(tmp_path / "site.dxf", layer="TOPOS")


def test_no_triangle_crosses_a_toe_or_a_crest(tmp_path):
    import ezdxf

    assert under("pit_strings.dxf", STRINGS) == ((902_500, 0.5), [])
    assert under("pit_strings.dxf", STRINGS, break_lines=False)[0][0] == 1_182_825
    rings = [
        [*each.points(), next(iter(each.points()))] for each in ezdxf.readfile(STRINGS / "pit_strings.dxf").modelspace()
    ]
    surfaces.write_dxf(tmp_path / "pit.dxf", TOE=rings[:-1:2], CREST=[*rings[1::2], rings[-1]])
    rows = [(number, place, *point) for number, ring in enumerate(rings, 1) for place, point in enumerate(ring)]
    surfaces.write_points(tmp_path / "pit.csv", rows[::-1], "PVALUE,PTN,XP,YP,ZP\n")
    lines = ("".join(f"7, {y}, {x}, {z},\n" for x, y, z in ring) + "0, 0, 0, 0,\n" for ring in rings)
    (tmp_path / "pit.str").write_text(f"pit,,,\n0, 0, 0, 0, 0, 0, 0\n{''.join(lines)}0, 0, 0, 0, END\n")
    for name in ("pit.dxf", "pit.csv", "pit.str"):
        assert under(tmp_path / name, STRINGS) == ((902_500, 0.5), [])


def test_lines_that_cross(tmp_path):
    across = [[(x, y, hillside(x, y)) for x in (900, 1200)] for y in (2011, 2033)]
    surfaces.write_dxf(tmp_path / "roads.dxf", ALL=CONTOURS + across)
    assert under(tmp_path / "roads.dxf") == (THE_GROUND, [])
    x, y = np.random.default_rng(0).uniform((980, 1980), (1080, 2070), (300, 2)).T
    surfaces.write_dxf(tmp_path / "tangle.dxf", ALL=[np.column_stack([x, y, hillside(x, y)])])
    found, (said,) = under(tmp_path / "tangle.dxf")
    assert found == THE_GROUND
    assert "cross one another too often" in said


def test_a_surveyors_order_of_columns_is_said_to_be_assumed():
    folder = DATA / "surfaces" / "pnezd"
    assert "column 2 is assumed to be the easting" in under("pnezd.csv", folder)[1][0]
    assert under("pnezd.csv", folder, coordinates=[3, 2, 4]) == (THE_GROUND, [])


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("ok", None),
        ("dup", "two elevations"),
        ("zero", "the elevation 0, at 1"),
        ("idgap", "assumed to be the easting"),
    ],
)
def test_faults_of_a_table_of_points(name, warning):
    found, said = under(f"tp_{name}.xyz", FAULTS)
    assert found == (8_500_000,)
    assert [warning in each for each in said] == [True] * bool(warning)


@pytest.mark.parametrize("most_for_qhull", [0, 10_000])
def test_both_triangulations_agree_with_scipy(monkeypatch, most_for_qhull):
    monkeypatch.setattr(triangulation, "_MOST_FOR_QHULL", most_for_qhull)
    random, origin = np.random.default_rng(0), np.array([512_000, 7_301_000])
    points, places = random.uniform(0, 500, (2000, 3)), random.uniform(-20, 520, (3000, 2))
    found = surveyed_ground(Survey(points + np.append(origin, 0)), Sites(TOPO, places + origin, 0, 10)).elevation
    np.testing.assert_allclose(found, LinearNDInterpolator(points[:, :2], points[:, 2])(places), atol=1e-3)


@pytest.mark.parametrize(
    ("write", "keys", "message"),
    [
        (lambda path: surfaces.write_geotiff(path, model=2), {}, "its coordinates are degrees"),
        (lambda path: surfaces.write_geotiff(path, np.zeros((8, 9, 3), "u1")), {}, "it is a picture"),
        (lambda path: path.write_bytes(b"AC1032\0\0\0"), {}, r"AutoCAD drawing \(DWG\).*export it as DXF"),
        (lambda path: path.write_bytes(b"LASF\0\0\0\0"), {}, "LAS or LAZ point cloud"),
        (lambda path: path.write_text("ncols 99999\nnrows 99999\n"), {}, "cells, above the limit of 100,000,000"),
        (lambda path: path.write_bytes((TOPO / "ground.asc").read_bytes()[:-60]), {}, "62 values for 9 by 8"),
        (lambda path: path.write_text((TOPO / "ground.grd").read_text().replace("113.3", "1l3")), {}, "line 6: '1l3'"),
        (lambda path: path.write_text((TOPO / "surpac.str").read_text().rpartition("1, ")[0]), {}, "cut short"),
        (lambda path: path.write_text((TOPO / "ground.ply").read_text()[:-100]), {}, "cut short"),
        (surfaces.write_surfer_6, {"layer": "TOPO"}, "it has no layers"),
        (surfaces.write_surfer_6, {"coordinates": [1, 2, 3]}, "only a table of points has columns"),
    ],
)
def test_refused(tmp_path, write, keys, message):
    write(tmp_path / "ground")
    with pytest.raises(gpuopt.GpuoptError, match=message):
        under(tmp_path / "ground", **keys)


def test_the_check_draws_the_surface_over_the_model(tmp_path, capsys):
    job(task="check", study_file=STRINGS / "study.yaml", out=tmp_path / "checked")
    assert str(tmp_path / "checked" / "ground.html") in capsys.readouterr().out
    page = (tmp_path / "checked" / "ground.html").read_text(encoding="utf-8")
    assert all(each in page for each in ("pit: pit_strings.dxf", "100.0 to 130.0", "Section at northing"))
