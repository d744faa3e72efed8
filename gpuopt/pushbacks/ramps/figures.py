"""What the summary says of a mine's ramps."""

from typing import Any

import numpy as np

from gpuopt.problem.deposit import Deposit
from gpuopt.pushbacks.design import PushbackDesign
from gpuopt.pushbacks.ramps.ground import Ground
from gpuopt.pushbacks.ramps.hauls import hauls_in
from gpuopt.pushbacks.ramps.rules import served_share, unserved
from gpuopt.support.arrays import Bools, Floats


def ramp_figures(deposit: Deposit, design: PushbackDesign, is_mined: Bools, tonnage: Floats) -> dict[str, Any]:
    """Lengths are in plan. The hauls are means over each pushback's mined tonnage."""
    ground = Ground(deposit)
    hauls, weight = hauls_in(ground, design), np.abs(tonnage) * is_mined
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
    weights = {int(number): weight * (design.pushback == number) for number in design.ranked()[0]}
    return {
        "served": served_share(deposit, unserved(ground, design, is_mined), is_mined),
        "ramp_length": sum(each["length"] for each in ramps),
        "ramps": ramps,
        "hauls": [
            {
                "pushback": number,
                "length": float(hauls.length @ own / own.sum()),
                "lift": float(hauls.lift @ own / own.sum()),
            }
            for number, own in weights.items()
            if own.any()
        ],
    }
