"""Fractions of large units are rounded in their likeliest ways."""

from dataclasses import replace

import numpy as np

from gpuopt.bound.envelope.envelope import envelope
from gpuopt.bound.lagrangian.relaxation import Allowance, Relaxation
from gpuopt.bound.linear.routing import Router
from gpuopt.bound.rounding import whole_fleets
from gpuopt.support.deadline import NO_DEADLINE
from tests.helpers.nonlinear_studies import problem_of, tiny


def test_each_likely_fleet_is_solved_with_its_large_units_held(tmp_path, monkeypatch):
    monkeypatch.setattr(whole_fleets, "_PARAMETERS", replace(whole_fleets._PARAMETERS, rival_gap=1))
    options = {"shovel": (2000, 1000), "cart": (1, 7)}
    capex = {name: {"cost": cost, "max": 9, "adds": {"mined": adds}} for name, (cost, adds) in options.items()}
    problem, blank = problem_of(tiny(tmp_path, {"capex": capex}))
    model, allowance = envelope(problem, blank), Allowance(10, NO_DEADLINE, np.inf, rough_gap=1e-3)
    with Router(problem, model.model, 1) as router:
        root = Relaxation(problem, model, router, allowance, None)
        root.solve(lambda: None)
        root.state.purchases = np.array([[0, 1.3, 0.35, 0.33], [0.5] * 4])
        solved = whole_fleets.whole_fleets(root, allowance, lambda: None)
    # The running totals are 1.3, 1.65 and 1.98. A fleet with no second shovel is too unlikely.
    fleets = sorted(each.state.purchases[0].round(9).tolist() for each in solved)
    assert fleets == [[0, 1, 0, 1], [0, 1, 1, 0], [0, 2, 0, 0]]
    assert all((each.dates.fewest[1] < each.dates.most[1]).all() for each in solved)
    assert (np.diff([each.state.value for each in solved]) <= 0).all()
