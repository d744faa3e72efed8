"""What the summary says of a mine's ramps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import NO_POINT, Ground
from gpuopt.pushbacks.ramps.hauls import hauls_in
from gpuopt.pushbacks.ramps.rules import served_share, unserved
from gpuopt.pushbacks.walls import Walls
from gpuopt.support.arrays import Bools, Floats


def ramp_figures(deposit: Deposit, design: PushbackDesign, is_mined: Bools, tonnage: Floats) -> dict[str, Any]:
    """Lengths are in plan."""
    ground = Ground(deposit)
    ramps = [
        {
            "pushback": line.pushback,
            "ramp": line.number,
            "length": float(np.hypot(*np.diff(line.points[:, :2], axis=0).T).sum()),
            "top": float(line.points[0, 2]),
            "bottom": float(line.points[-1, 2]),
        }
        for line in design.ramps
    ]
    return {
        "served": served_share(deposit, unserved(ground, design, is_mined), is_mined),
        "ramp_length": sum(each["length"] for each in ramps),
        "ramps": ramps,
        "by_pushback": list(_by_pushback(ground, design, is_mined, tonnage)),
    }


def _by_pushback(ground: Ground, design: PushbackDesign, is_mined: Bools, tonnage: Floats) -> Iterator[dict[str, Any]]:
    """Each one's mean haul, and what the roads cost its pit in rock. With no roads, a pit with the same floor would be
    smaller by `rock_added`, or one with the same crest larger by `rock_left`."""
    walls, hauls, (numbers, rank) = Walls(ground.deposit), hauls_in(ground, design), design.ranked()
    is_cleared, is_supporting = np.zeros((2, len(rank)), dtype=bool)
    for place, number in enumerate(numbers.tolist()):
        for footprint in (ground.footprint(each.points) for each in design.ramps if each.pushback == number):
            is_cleared |= footprint.cleared != NO_POINT
            is_supporting |= footprint.supporting != NO_POINT
        is_inside, weight = rank <= place, np.abs(tonnage) * is_mined * (rank == place)
        needed = walls.with_cones_above(is_inside & ~walls.with_cones_above(is_cleared))
        held = walls.with_cones_below(~is_inside & ~walls.with_cones_below(is_supporting & ~is_inside))
        if weight.any():
            yield {
                "pushback": number,
                "haul_length": float(np.average(hauls.length, weights=weight)),
                "haul_lift": float(np.average(hauls.lift, weights=weight)),
                "pit_tonnage": float(tonnage[is_inside].sum()),
                "rock_added": float(tonnage[is_inside & ~needed].sum()),
                "rock_left": float(tonnage[~is_inside & ~held].sum()),
            }
