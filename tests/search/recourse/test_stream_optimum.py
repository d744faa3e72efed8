"""A finished plan's streams against SLSQP, which is given the same schedule, policy and purchases."""

import numpy as np
import pytest
from scipy.optimize import minimize

import gpuopt
from gpuopt.plans import reference
from gpuopt.plans.streams import even_shares
from tests.helpers.ideal_stockpiles import Case
from tests.helpers.studies import write_random

pytestmark = pytest.mark.slow

COST_KEYS = {"min": "shortage_cost", "max": "surplus_cost"}


def slsqp(problem, inflow, purchases, start):
    """One scenario's best objective from these shares. Each limit has a slack, so the problem is smooth."""
    limits, names = problem.model.limits, list(problem.spec.quantities)
    applies = np.array([limit.applies for limit in limits])

    def flows(points):
        shares = points.T.reshape(*start.shape, -1)
        valued = reference.value_flows(problem, inflow[..., None], purchases, shares)
        values = np.array([limit.sign * valued.quantities[names.index(limit.quantity)] for limit in limits])
        levels = valued.levels * np.array([limit.sign for limit in limits])[:, None, None]
        return valued, (values - levels)[applies]

    first, excess = flows(start.reshape(1, -1))
    money, size = np.abs(first.cash).sum(), np.maximum(np.abs(first.levels[applies][:, 0]), 1)
    costs = [getattr(problem.spec.quantities[each.quantity], COST_KEYS[each.side]) for each in limits]
    prices = [problem.calendar.values(cost) if cost else np.zeros(problem.periods + 1) for cost in costs]
    cost = (np.array(prices) * problem.calendar.risk_discount)[:, 1:][applies] * size / money
    is_hard = (applies & np.array([[limit.hard] for limit in limits]))[applies]
    latest = {}

    def at(point):
        """The NPV and the excesses, then their derivatives."""
        shares = point[: start.size]
        if shares.tobytes() not in latest:
            valued, excess = flows(shares + 1e-7 * np.eye(start.size + 1, start.size, -1))
            figures = np.vstack([valued.npv / money, excess / size[:, None]])
            latest.clear()
            latest[shares.tobytes()] = figures[:, 0], (figures[:, 1:] - figures[:, :1]) / 1e-7
        return latest[shares.tobytes()]

    sums = np.array(
        [np.isin(np.arange(start.shape[1]), range(s.start, s.stop)) for s in problem.network.splits.values()]
    )
    sums = np.pad(np.kron(np.eye(len(start)), sums), ((0, 0), (0, len(cost))))
    found = minimize(
        lambda point: (cost @ point[start.size :] - at(point)[0][0], np.append(-at(point)[1][0], cost)),
        np.append(start, np.maximum(excess[:, 0] / size, 0) * ~is_hard),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * start.size + [(0, 0 if hard else None) for hard in is_hard],
        constraints=[
            {"type": "eq", "fun": lambda point: sums @ point - 1, "jac": lambda _: sums},
            {
                "type": "ineq",
                "fun": lambda point: point[start.size :] - at(point)[0][1:],
                "jac": lambda point: np.hstack([-at(point)[1][1:], np.eye(len(cost))]),
            },
        ],
        options={"maxiter": 150, "ftol": 1e-9},
    )
    valued, excess = flows(found.x[None, : start.size])
    return valued.objective if (excess[:, 0] <= 1e-6 * size)[is_hard].all() else -np.inf


@pytest.mark.parametrize("name", ["ideal-0", "ideal-1", "ideal-2", "ideal-4", "random-11"])
def test_streams_come_within_a_thousandth_of_slsqp(tmp_path, name):
    family, seed = name.split("-")
    path = Case(int(seed), 3).write(tmp_path) if family == "ideal" else write_random(tmp_path, int(seed))
    fewer = {"mines": {"pit0": {"realizations": 1}, "pit1": {"realizations": 3}}} if family == "random" else None
    result = gpuopt.optimize(gpuopt.load_study(path, fewer), iterations=200_000, backend="cpu")
    problem, plan = result._problem, result._plan
    inflow, even = reference.accumulate(problem, plan), even_shares(problem)
    best = [
        max(slsqp(problem, inflow[..., s], plan.purchases, shares[..., s]) for shares in (even, plan.streams.values))
        for s in range(problem.scenarios)
    ]
    assert result.objective + result.summary["width_cost"] == pytest.approx(np.mean(best), rel=1e-3)
