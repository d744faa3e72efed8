"""A small synthetic block model on an uneven grid, and a way to see what gpuopt reads from any layout of it."""

import numpy as np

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
