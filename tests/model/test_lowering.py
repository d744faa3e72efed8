"""A study's model: its calendar, its priced terms, its states and its purchase matrices."""

import copy

import numpy as np
import pytest

import gpuopt
from gpuopt.plans import reference
from gpuopt.plans.plan import stream_shares
from gpuopt.study.states import Stock
from tests.helpers.nonlinear_studies import problem_of, random_plans
from tests.helpers.rule_studies import SITE_COSTS, write_complex
from tests.helpers.studies import write_tiny


def test_a_study_is_lowered_once_and_can_still_be_copied(tmp_path):
    study = gpuopt.load_study(write_tiny(tmp_path), {"locations": {"pile": {"initial": {"tonnes": 7}}}})
    model = study.model
    assert problem_of(study)[0].model is model
    assert copy.deepcopy(study) == study
    assert [term.quantity for term in model.priced_terms] == ["copper", "mined"]
    assert model.first_states == {Stock("pile", "tonnes"): 7, Stock("pile", "cu"): 0}
    (limit,) = model.limits
    assert (limit.quantity, list(limit.adds), limit.adds["shovel"].tolist()) == ("mined", ["shovel"], [100] * 3)
    assert model.purchases.serves.tolist() == [[[True, True], [False, True], [False, False]]]
    assert model.purchases.cost[0] == pytest.approx([50, 50 / 1.1, 50 / 1.21])


def test_the_calendar_discounts_a_payment_that_is_put_off(tmp_path):
    calendar = gpuopt.load_study(write_tiny(tmp_path)).model.calendar
    assert calendar.length.tolist() == [1, 1, 1]
    assert calendar.paid_next([5, 6, 7] * calendar.discount) == pytest.approx([6 / 1.1, 7 / 1.1**2, 7 / 1.1**3])


def test_the_bookings_of_an_event_add_up_to_its_dated_cash(tmp_path):
    problem, blank = problem_of(gpuopt.load_study(write_complex(tmp_path), SITE_COSTS))
    events, paid = [term for term in problem.model.priced_terms if term.booking is not None], set()
    for plan in random_plans(problem, blank, np.random.default_rng(0), 30):
        inflow, shares = reference.accumulate(problem, plan), stream_shares(problem, plan)
        flows = reference.period_flows(problem, inflow, plan.purchases, shares)
        for term in events:
            dated = sum(f.cash(term) * factor for f, factor in zip(flows, problem.calendar.discount[1:], strict=True))
            np.testing.assert_allclose(sum(flow.fold(term.booking) for flow in flows), dated, atol=1e-6)
            paid |= {problem.model.quantities[term.quantity].kind} if np.any(dated) else set()
    assert paid == {"opens", "idles", "closes"}
