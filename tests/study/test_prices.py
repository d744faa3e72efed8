"""Only a study whose objective is a mixture of others' may take the mixture of their bounds."""

import itertools

import pytest

import gpuopt
from gpuopt.loading.study import merged
from gpuopt.study.prices import corners, mixture, prices_of
from tests.helpers.studies import write_tiny


def at_prices(folder, prices, changes=None):
    path = write_tiny(folder)
    studies = (gpuopt.load_study(path, merged({"constants": {"price": each}}, changes or {})) for each in prices)
    return [prices_of(each.spec) for each in studies]


def test_the_cheapest_mixture_is_taken(tmp_path):
    own, *others = at_prices(tmp_path, [1250, 1000, 2000, 1500])
    assert mixture(own, others, [10, 30, 19]) == pytest.approx([0.5, 0, 0.5])
    assert mixture(own, others, [10, 30, 21]) == pytest.approx([0.75, 0.25, 0])


def test_the_prices_are_mixed_and_not_the_constants_in_them(tmp_path):
    own, *others = at_prices(tmp_path, [20, 10, 30], {"quantities": {"copper": {"price": "price ** 2"}}})
    assert mixture(own, others, [0, 0]) == pytest.approx([5 / 8, 3 / 8])


@pytest.mark.parametrize("price", [999.999, 2001, [1200, 1300]], ids=["below", "above", "by period"])
def test_a_price_outside_the_others_is_no_mixture(tmp_path, price):
    own, *others = at_prices(tmp_path, [price, 1000, 2000])
    assert mixture(own, others, [0, 0]) is None


@pytest.mark.parametrize(
    "changes",
    [
        {"tax": {"rate": 0.3}},
        {"risk_aversion": {"weight": 0.5, "worst_share": 0.5}},
        {"quantities": {"mined": {"max": "price / 10"}}},
        {"quantities": {"mined": {"max": "(1 +\nprice)"}}},
        {"quantities": {"copper": {"price": "price - mill.cu"}}},
        {"quantities": {"royalty": {"value": "max(price * copper - 500, 0)", "price": -0.1}}},
        {"capex": {"shovel": {"cost": "price / 20"}}},
        {"materials": {"ore": {"where": "grade > 500 / price"}}},
    ],
    ids=["tax", "risk", "limit", "on a new line", "elastic", "royalty", "capex", "cut-off"],
)
def test_a_price_that_does_more_than_price_allows_none(tmp_path, changes):
    own, *others = at_prices(tmp_path, [1500, 1000, 2000], changes)
    assert mixture(own, others, [0, 0]) is None


def test_a_grid_of_a_price_and_a_cost_has_four_corners(tmp_path):
    grid = list(itertools.product((1000, 1500, 2000), (-1, -2, -3)))
    prices = [at_prices(tmp_path, [price], {"quantities": {"mined": {"price": cost}}})[0] for price, cost in grid]
    assert [grid[each] for each in corners(prices + prices[:1])] == [(1000, -1), (1000, -3), (2000, -1), (2000, -3)]
