"""Routing the same loads at many multipliers, for the price of routing a sample of them."""

from collections.abc import Callable

import numpy as np

from gpuopt.bound.linear.routing import Loads, Router
from gpuopt.support.arrays import Floats

_SAMPLE_BLOCK_SCENARIOS = 200_000


class Estimate:
    """Routes up to `most_block_scenarios` once, at the centre. At other multipliers it adds the change that a small
    sample shows."""

    def __init__(
        self,
        router: Router,
        sample: Callable[[float], Loads],
        groups: int | None,
        centre: Floats,
        most_block_scenarios: float,
    ) -> None:
        """`sample(n)` gives the loads to route, thinned to about n if there are more."""
        self._router, self._centre, scenarios = router, centre, len(centre)
        loads = sample(most_block_scenarios / scenarios)
        self._batch = router.batch(loads, groups)
        self.at_centre = router.route(self._batch, centre, centre)
        self._correction = np.zeros_like(self.at_centre)
        if router.has_choices and len(loads.block) > (size := max(_SAMPLE_BLOCK_SCENARIOS / scenarios, 1000)):
            self._batch = router.batch(sample(size), groups, is_reused=True)
            self._correction = self.at_centre - router.route(self._batch, centre, centre)

    def at(self, multipliers: Floats) -> Floats:
        """About what `Router.route` would give at these multipliers, priced at the centre."""
        return self._router.route(self._batch, multipliers, self._centre) + self._correction
