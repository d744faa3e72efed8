import itertools

import numpy as np
import pytest

from gpuopt.blocks.grid import Grid
from gpuopt.blocks.slopes import slope_precedence
from gpuopt.study.schema import Slope
from tests.helpers.block_models import reachable
from tests.helpers.studies import needed_pairs


def grid_of(cells, size):
    return Grid(cells, size)


@pytest.mark.parametrize("seed", range(12))
def test_arcs_imply_the_cone_and_no_more_through_holes(seed):
    random = np.random.default_rng(seed)
    cells = np.array(list(itertools.product(range(7), range(5), range(8))))
    cells = cells[random.random(len(cells)) < random.choice([0.3, 0.6, 1])]
    size = tuple(random.choice([10.0, 15.0, 25.0], 3))
    slope = Slope(angle=random.choice([30, 39, 45, 60, 90]), benches=random.integers(1, 7).item())
    lower, upper = map(np.concatenate, zip(*slope_precedence(grid_of(cells, size), slope).pairs(), strict=True))
    wanted = needed_pairs(cells[:, ::-1] * size, size[2], slope.angle, slope.benches)
    np.testing.assert_array_equal(reachable(lower, upper, len(cells)), reachable(*wanted, len(cells)))


@pytest.mark.parametrize("length", [0.001, 1, 7.62, 1e4])
def test_the_pattern_at_45_degrees_is_the_same_at_any_scale(length):
    """Five blocks one bench up, four diagonals at three benches, and eight of the 3-4-5 triangle."""
    cells = np.array(list(itertools.product(range(9), range(17), range(17))))
    precedence = slope_precedence(grid_of(cells, (length,) * 3), Slope(angle=45))
    assert (len(precedence.pattern), len(precedence.lower)) == (17, 0)
