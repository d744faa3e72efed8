"""How the multipliers should differ between scenarios. The master problem sets their means."""

from collections.abc import Callable

import numpy as np

from gpuopt.bound.envelope.envelope import Envelope
from gpuopt.bound.lagrangian.partition import ConvexCombination
from gpuopt.bound.lagrangian.units import Units
from gpuopt.bound.linear.estimate import Estimate
from gpuopt.bound.linear.routing import Router
from gpuopt.support.arrays import Floats

_EVALUATIONS = 40
_MEAN_STIFFNESS = 10.0
_STEP_STIFFNESS = 0.05


def spread_multipliers(
    router: Router,
    combination: ConvexCombination,
    fixed: Callable[[Floats], Floats],
    centre: Floats,
    envelope: Envelope,
    units: Units,
) -> Floats:
    """Multipliers near the means of `centre` that lower each scenario's Lagrangian, with the schedule held.

    `fixed` gives the outputs that do not come from rock, at any multipliers.
    """
    from scipy.optimize import Bounds, minimize

    estimate = Estimate(router, combination.loads, None, centre, np.inf)
    scale = np.sqrt(units.money * units.price / units.size)  # evens out the curvature that discounting gives
    weights = router.weights[:, None, None]

    def lagrangian(flat: Floats) -> tuple[float, Floats]:
        step = flat.reshape(centre.shape)
        multipliers = centre + step * scale
        outputs = weights * (estimate.at(multipliers)[0] + fixed(multipliers))
        excess = np.maximum(outputs[..., :-1], -1e3 * units.size)  # a limit far away would swamp the rest
        pull = _MEAN_STIFFNESS * weights * (weights * step).mean(axis=0) + _STEP_STIFFNESS * step
        value = (outputs[..., -1].sum() - (multipliers * excess).sum()) / units.money + (pull * step).sum() / 2
        return value, (pull - excess * scale / units.money).ravel()

    top_price, tax = envelope.model.top_price, envelope.model.tax
    is_held = envelope.is_tied | (np.arange(len(envelope.is_tied)) == (tax.row if tax else -1))
    bounds = Bounds(*(np.where(is_held, 0, (end - centre) / scale).ravel() for end in (0, top_price)))
    options = {"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS, "maxls": 8, "ftol": 0}
    found = minimize(lagrangian, np.zeros(centre.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return envelope.settled(centre + found.x.reshape(centre.shape) * scale)
