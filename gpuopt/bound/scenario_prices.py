"""How the multipliers should differ between scenarios. The master problem sets their means."""

import numpy as np

from gpuopt.arrays import Floats
from gpuopt.bound.estimate import Estimate
from gpuopt.bound.partition import Blend
from gpuopt.bound.routing import Router
from gpuopt.bound.units import Units

_EVALUATIONS = 40
_MEAN_STIFFNESS = 10.0
_STEP_STIFFNESS = 0.05


def spread_multipliers(
    router: Router, blend: Blend, fixed: Floats, centre: Floats, top_price: Floats, units: Units
) -> Floats:
    """Multipliers near the means of `centre` that lower each scenario's Lagrangian, with the schedule held.

    `fixed` is the outputs that do not come from rock.
    """
    from scipy.optimize import Bounds, minimize

    estimate = Estimate(router, blend.loads, None, centre, np.inf)
    scale = np.sqrt(units.money * units.price / units.size)  # evens out the curvature that discounting gives
    weights = router.weights[:, None, None]

    def lagrangian(flat: Floats) -> tuple[float, Floats]:
        step = flat.reshape(centre.shape)
        multipliers = centre + step * scale
        outputs = weights * (estimate.at(multipliers)[0] + fixed)
        excess = np.maximum(outputs[..., :-1], -1e3 * units.size)  # a limit far away would swamp the rest
        pull = _MEAN_STIFFNESS * weights * (weights * step).mean(axis=0) + _STEP_STIFFNESS * step
        value = (outputs[..., -1].sum() - (multipliers * excess).sum()) / units.money + (pull * step).sum() / 2
        return value, (pull - excess * scale / units.money).ravel()

    bounds = Bounds((-centre / scale).ravel(), ((top_price - centre) / scale).ravel())
    options = {"maxfun": _EVALUATIONS, "maxiter": _EVALUATIONS, "maxls": 8, "ftol": 0}
    found = minimize(lagrangian, np.zeros(centre.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.clip(centre + found.x.reshape(centre.shape) * scale, 0, top_price)
