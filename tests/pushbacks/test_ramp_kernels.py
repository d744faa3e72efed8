"""The ramps' kernels against references in NumPy and SciPy."""

import numpy as np
import pytest
from scipy import ndimage

import gpuopt
from gpuopt.api.reading import read_problem
from gpuopt.pushbacks.ramps.earthworks import Pit
from gpuopt.pushbacks.ramps.ground import COURSE, NO_POINT, REACH, Ground
from gpuopt.pushbacks.ramps.paths import PathFinder, PathParameters, Request
from tests.helpers.ramp_studies import write_deep_pit

THROUGH_CORNERS = np.ones((3, 3, 3), dtype=bool)


@pytest.fixture(scope="module", params=["zones", "narrow road"])
def ground(request, tmp_path_factory):
    path, _ = write_deep_pit(tmp_path_factory.mktemp("ground"), request.param)
    return Ground(read_problem(gpuopt.load_study(path), 1).deposits[0])


def volume(ground, values):
    return np.append(values, values.dtype.type(0))[ground.block_at]


def test_pieces_are_joined_on_one_bench_and_within_one_label(ground):
    label = np.random.default_rng(0).integers(-1, 2, len(ground.zone))
    on_a_bench, expected = THROUGH_CORNERS * np.array([0, 1, 0])[:, None, None], np.zeros_like(label)
    for each in (0, 1):
        numbers = ndimage.label(volume(ground, label == each), on_a_bench)[0][tuple(ground.grid.cells.T)]
        expected += (numbers + expected.max()) * (label == each)
    piece, count = ground.bench_pieces(label)
    np.testing.assert_array_equal(piece < 0, label < 0)
    assert count == expected.max() == piece.max() + 1 == len(set(zip(piece, expected, strict=True))) - 1


@pytest.mark.parametrize("open_share", [0.02, 0.2, 0.6])
def test_a_bridge_is_a_shortest_chain(ground, open_share):
    cells = ground.grid.cells
    is_source, is_goal = cells[:, 2] == 2, cells[:, 2] == 25
    is_open = (np.random.default_rng(1).random(len(cells)) < open_share) & ~is_source
    reached, may_enter, steps = volume(ground, is_source), volume(ground, is_open | is_goal), 0
    while not (is_joined := (reached & volume(ground, is_goal)).any()) and steps < 200:
        reached, steps = ndimage.binary_dilation(reached, THROUGH_CORNERS, mask=may_enter), steps + 1
    chain = ground.bridge(is_source, is_open, is_goal)
    assert is_joined == (open_share > 0.1)
    assert len(chain) == steps * is_joined
    if is_joined:
        assert is_goal[chain[0]]
        assert is_open[chain[1:]].all()
        assert (np.abs(np.diff(cells[chain], axis=0)).max(axis=1) == 1).all()
        assert cells[chain[-1], 2] == 3


def cost_field(loss, weight):
    """What a unit of road costs at each sample of each level: the fill below it and the cut above it."""
    samples, _, along, across, _ = weight.shape
    windows = np.lib.stride_tricks.sliding_window_view(loss, (along, across, 2 * REACH + 1))
    cost = np.einsum("rcljik,abjik->lracb", np.maximum(-windows[..., :REACH], 0), weight[..., :REACH], optimize=True)
    cost += np.einsum("rcljik,abjik->lracb", np.maximum(windows[..., -REACH:], 0), weight[..., REACH:], optimize=True)
    return cost.reshape(len(cost), windows.shape[0] * samples, -1)


def test_a_path_pays_for_its_rock_and_bends_and_earns_the_pieces_that_it_passes(ground, monkeypatch):
    level, row, column = ground.grid.cells.T
    inside, seen, call = np.hypot(column - 16, row - 15) < level + 3, {}, ground.kernel.call
    held = np.hypot(column - 30, row - 15) < 3

    def spy(name, **arguments):
        seen.update(arguments, last=call(name, **arguments))
        return seen["last"]

    loss, pit = np.random.default_rng(2).uniform(0.5, 1.5, len(level)), Pit(inside, np.zeros_like(held), held)
    with monkeypatch.context() as patch:
        patch.setattr(ground.kernel, "call", spy)
        path = PathFinder(ground, PathParameters()).find(
            Request(pit, loss, np.where(inside, level, -1), inside, [], None)
        )
    assert (ground.footprint(path.points).cleared[held] == NO_POINT).all()

    chain, nodes, course = [seen["last"]], seen["nodes"], dict(zip(COURSE.members, seen["course"][0], strict=True))
    while nodes["parent"][chain[0]] >= 0:
        chain.insert(0, nodes["parent"][chain[0]])
    own, size = nodes[chain], np.array(ground.grid.size)
    points = np.column_stack([own[axis] for axis in "xyz"])
    assert np.ptp(points[:, 2]) > 5 * size[2]
    places = (points / size * [course["samples"], course["samples"], 1] - 0.5)[1:, ::-1]
    rock = ndimage.map_coordinates(cost_field(seen["loss"], seen["weight"]), places.T, order=1, mode="nearest")
    bends = own["turn"][1:] ** 2 + np.diff(own["turn"]) ** 2
    cost = course["step"] * rock + course["step_cost"] + course["bend_cost"] * bends
    np.testing.assert_allclose(own["cost"][1:], cost.cumsum(), rtol=1e-4)

    offsets = ((ground.grid.cells[:, ::-1] + 0.5) * size)[inside] - points[:, None]
    is_passed = (np.hypot(offsets[..., 0], offsets[..., 1]) <= ground.access) & (np.abs(offsets[..., 2]) <= size[2] / 2)
    assert own["earned"][-1] == pytest.approx(seen["prize"][np.unique(level[inside][is_passed.any(axis=0)]), 0].sum())
