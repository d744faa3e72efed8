"""A small synthetic block model on an uneven grid, and a way to see what gpuopt reads from any layout of it."""

import numpy as np
from scipy.sparse import csgraph

from gpuopt.loading.study import study_from
from gpuopt.problem.problem import build_problem

SIZE, FIRST, CELLS = [10, 20, 5], [1005, 2010, 302.5], [4, 3, 2]
CENTROIDS = np.indices(CELLS[::-1]).reshape(3, -1).T[:, ::-1] * SIZE + np.array(FIRST)  # in GSLIB's order
GRADES = np.random.default_rng(0).uniform(0.1, 3, (3, len(CENTROIDS))).round(2)
ROWS = [[f"{value:g}" for value in row] for row in np.column_stack([CENTROIDS, GRADES.T])]
HEADER = ["x", "y", "z", "cu_1", "cu_2", "cu_3"]


def delimited(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def study(folder, more=None, **mine):
    pit = {"blocks": "blocks.txt", "block_size": SIZE, "realizations": 3, "fields": {"grade": "cu_{s}"}}
    written = {
        "periods": 2,
        "discount_rate": 0.1,
        "mines": {"pit": {**pit, "slope": {"angle": 45}, **mine}},
        "attributes": {"tonnes": 1, "cu": "grade"},
        "materials": {"rock": {"to": ["mill"]}},
        "locations": {"mill": {}},
        "quantities": {"sold": {"value": "mill.cu - mill.tonnes", "price": 1}},
    }
    return study_from(written | (more or {}), "study", folder)


def read(folder, more=None, **mine):
    return build_problem(study(folder, more, **mine)).deposits[0]


def assert_is_the_model(deposit):
    """Blocks are kept in GSLIB's order, whatever the file's."""
    np.testing.assert_allclose(deposit.centroids, CENTROIDS)
    np.testing.assert_array_equal(deposit.amounts[:, 1], GRADES)


CLEAN = delimited([HEADER, *ROWS])
VULCAN = [["Variable descriptions:", *"     "], ["Variable types:", *["float"] * 5], ["Variable defaults:", *[-99] * 5]]
TEXTS = {
    "semicolons and decimal commas": delimited([HEADER, *ROWS], ";").replace(".", ","),
    "tabs and decimal commas": delimited([HEADER, *ROWS], "\t").replace(".", ","),
    "spaces": "  " + delimited([HEADER, *ROWS], "   ").replace("\n", " \n\t"),
    "a commented header": "# " + delimited([HEADER, *ROWS], " "),
    "quoted decimal commas": delimited([[f'"{cell.replace(".", ",")}"' for cell in row] for row in [HEADER, *ROWS]]),
    "leapfrog": "# Model\n#   block size: 10, 20, 5\n#   x, y, z\n#   azimuth: 0\n" + CLEAN,
    "a padded title": "Export of 3 May,,,,,\n,,,,,\n" + CLEAN,
    "vulcan": delimited([HEADER, *VULCAN, *ROWS]),
    "capitals": CLEAN.upper(),
    "empty rows": delimited([HEADER, *ROWS[:5], [""] * 6, [], [" "], *ROWS[5:], [""] * 6]),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "geo-eas": "points\n6\n" + delimited([[name] for name in HEADER]) + delimited(ROWS, " "),
    "a first value that counts the columns": delimited([["n", *HEADER, "rock"], *([8, *r, "OX"] for r in ROWS)], " "),
    "tabs, and spaces in a name": delimited([[*HEADER, "Rock type"], *([*row, "Zone 1"] for row in ROWS)], "\t"),
    "rows in another order": delimited([HEADER, *ROWS[::-1]]),
}
STACK = delimited(GRADES.reshape(-1, 1))


def on_the_map(points, azimuth):
    """The grid's y axis points along the azimuth, clockwise from north."""
    sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    x, y, z = np.transpose(points)
    return np.column_stack([5e5 + x * cosine + y * sine, 7e6 - x * sine + y * cosine, z]).round(3)


def reachable(lower, upper, blocks):
    graph = np.zeros((blocks, blocks))
    graph[lower, upper] = 1
    return np.isfinite(csgraph.shortest_path(graph))
