"""The skin of some blocks, as a closed surface of triangles."""

import numpy as np

from gpuopt.support.arrays import Bools, Floats, Ints

_GAP = 2e-3  # of a cell


def skin_of(is_inside: Bools) -> tuple[Floats, Ints]:
    """The vertices, as (x, y, z) in cells, and the triangles, which face outwards. `is_inside` is (z, y, x).

    Where two blocks meet at an edge alone, each gets a point of its own in the middle of it, a little way in. So every
    edge has exactly two triangles, which programs ask of a solid.
    """
    padded, unit, quads, owners = np.pad(is_inside.T, 1), np.eye(3, dtype=int), [], []
    for axis in range(3):
        across, along = unit[(axis + 1) % 3], unit[(axis + 2) % 3]
        for way in (1, -1):
            cells = np.argwhere(padded & ~np.roll(padded, -way, axis))
            corners = np.array([0 * across, across, across + along, along])[::way] + unit[axis] * (way > 0)
            quads.append(cells[:, None] + corners)
            owners.append(cells + 0.5)
    corners, owner = np.concatenate(quads), np.concatenate(owners)
    ends = np.roll(corners, -1, axis=1)
    middles = np.ravel_multi_index(tuple(np.moveaxis(corners + ends, -1, 0)), 2 * np.array(padded.shape) + 1)
    _, edge, faces = np.unique(middles, return_inverse=True, return_counts=True)
    is_shared = np.asarray(faces[edge].reshape(-1, 4) > 2)
    is_plain = np.asarray(~is_shared.any(axis=1))
    plain = corners[is_plain][:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)
    # The other faces are fans from their centres.
    face, side = np.nonzero(np.broadcast_to(~is_plain[:, None], is_shared.shape))
    begin, end, centre, is_split = (
        corners[face, side],
        ends[face, side],
        corners[face].mean(axis=1),
        is_shared[face, side],
    )
    middle = (begin + end) / 2 + 2 * _GAP * (owner[face] - (begin + end) / 2)
    fans = [
        (centre, begin, np.where(is_split[:, None], middle, end)),
        (centre[is_split], middle[is_split], end[is_split]),
    ]
    points = np.concatenate([plain, *(np.stack(each, axis=1) for each in fans)]).reshape(-1, 3) - 1
    steps = np.rint(points / _GAP).astype(np.int64)
    _, first, triangles = np.unique(np.ravel_multi_index(tuple(steps.T), steps.max(axis=0) + 1), True, True)
    return points[first], triangles.reshape(-1, 3)
