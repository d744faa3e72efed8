"""One synthetic hillside over a small model, in every format of surface."""

import struct

import ezdxf
import numpy as np
import tifffile
import trimesh

import gpuopt
from tests.helpers import DATA

TOPO = DATA / "surfaces" / "topo"
THE_GROUND = 98_625, 0.6353  # the tonnes beneath it, and their grade
X, Y = np.meshgrid(np.arange(990, 1071, 10.0), np.arange(1990, 2061, 10.0))  # rows from the south


def hillside(x, y):
    return 112 + 0.08 * (x - 1000) - 0.05 * (y - 2000)


Z = hillside(X, Y)
POINTS = np.column_stack([X.ravel(), Y.ravel(), Z.ravel()])
QUADS = np.arange(X.size).reshape(X.shape)[:-1, :-1].reshape(-1, 1) + np.array([0, 1, 10, 9])
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])


def under(file, folder=TOPO, **keys):
    """The tonnes and their grade, and the warnings that name the file."""
    mine = {"topography": {"file": str(file), **keys}}
    checked = gpuopt.check(gpuopt.load_study(folder / "study.yaml", {"mines": {"pit": mine}}))
    pit, name = checked["mines"]["pit"], str(file).rpartition("/")[2]
    grades = [round(each["value"], 4) for each in pit["grades"].values()]
    return (round(pit["totals"]["tonnes"]), *grades), [each for each in checked["warnings"] if name in each]


def write_points(path, points=POINTS, header=""):
    path.write_text(header + "".join(",".join(map(str, row)) + "\n" for row in points))


def write_geotiff(path, heights=Z, is_point=False, no_data=None, model=1, **options):
    first = (990, 2060) if is_point else (985, 2065)
    tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, *first, 0))]
    tags += [(34735, "H", 12, (1, 1, 0, 2, 1024, 0, 1, model, 1025, 0, 1, 1 + is_point))]
    tags += [(42113, "s", 0, str(no_data))] * (no_data is not None)
    tifffile.imwrite(path, heights[::-1], extratags=tags, **options)


def write_surfer_6(path):
    path.write_bytes(struct.pack("<4s2h6d", b"DSBB", 9, 8, 990, 1070, 1990, 2060, 0, 200) + Z.astype("<f4").tobytes())


def write_surfer_7(path):
    grid = struct.pack("<4sI2i8d", b"GRID", 72, 8, 9, 990, 1990, 10, 10, 0, 200, 0, 1.70141e38)
    path.write_bytes(
        struct.pack("<4s2I", b"DSRB", 4, 2) + grid + struct.pack("<4sI", b"DATA", 8 * Z.size) + Z.tobytes()
    )


def write_mesh(path, kind, vertices=POINTS, triangles=TRIANGLES):
    written = trimesh.Trimesh(vertices, triangles, process=False).export(file_type=kind)
    path.write_bytes(written.encode() if isinstance(written, str) else written)


def write_dxf(path, binary=False, **layers):
    """Each layer is a list of lines. One of a single point is that point."""
    drawing = ezdxf.new()
    for layer, lines in layers.items():
        for line in map(np.asarray, lines):
            add, points = (
                (drawing.modelspace().add_polyline3d, line)
                if len(line) > 1
                else (drawing.modelspace().add_point, line[0])
            )
            add(points.tolist(), dxfattribs={"layer": layer})
    drawing.saveas(path, fmt="bin" if binary else "asc")


def contour(level):
    return [(1000 + (level - 112 + 0.05 * (y - 2000)) / 0.08, y, level) for y in (1900, 2020, 2150)]
