"""Routing the same loads at many multipliers, for the price of routing a sample of them."""

import numpy as np

from gpuopt.arrays import Floats
from gpuopt.bound.partition import sample_of
from gpuopt.bound.routing import Loads, Router

_SAMPLE_PARCELS = 150_000


class Estimate:
    """Exact at the centre. Elsewhere it adds the change that a sample shows."""

    def __init__(self, router: Router, loads: Loads, groups: int | None, centre: Floats) -> None:
        self._router, self._centre = router, centre
        self._batch = router.batch(loads, groups)
        self.at_centre = router.route(self._batch, centre, centre)
        self._correction = np.zeros_like(self.at_centre)
        if router.has_choices and len(loads.block) > (size := max(_SAMPLE_PARCELS // len(centre), 1000)):
            self._batch = router.batch(sample_of(loads, size), groups, is_reused=True)
            self._correction = self.at_centre - router.route(self._batch, centre, centre)

    def at(self, multipliers: Floats) -> Floats:
        return self._router.route(self._batch, multipliers, self._centre) + self._correction
