"""The bound counts what mixed stockpiles and a shared policy cost, and never more than that."""

import itertools

import numpy as np
import pytest

import gpuopt
from gpuopt.bound.tightening.emptying import Offer, best_stays, stay_gains
from gpuopt.loading.study import merged, study_from
from tests.helpers.block_models import delimited
from tests.helpers.nonlinear_studies import problem_of, proved

# Two blocks of two metals must be mined in period 1, when nothing sells. Each metal then has a good period of its own.
MINE = {
    "blocks": "blocks.csv",
    "block_size": [10, 10, 10],
    "fields": {"cu": "cu_{s}", "au": "au_{s}"},
    "realizations": 1,
    "slope": {"angle": 45},
    "latest": "due",
}
TWO_METALS = {
    "periods": 3,
    "discount_rate": 0,
    "constants": {"cu_price": [0, 10, 4], "au_price": [0, 5, 10]},
    "mines": {"pit": MINE},
    "attributes": {"tonnes": 1, "cu": "cu", "au": "au"},
    "materials": {"ore": {"to": ["pile", "dump"], "clusters": "blocks"}},
    "locations": {"mill": {}, "pile": {"stockpile": True, "to": ["mill"]}, "dump": {}},
    "quantities": {
        "copper": {"value": "mill.cu", "price": "cu_price"},
        "gold": {"value": "mill.au", "price": "au_price"},
    },
}


def two_metals(folder, changes):
    header = ["x", "y", "z", "due", "cu_1", "au_1", "cu_2", "au_2"]
    rows = [[5, 5, 5, 1, 100, 0, 10, 0], [15, 5, 5, 1, 0, 100, 0, 200]]
    for name, own in {"blocks": rows, "east": rows[:1], "west": rows[1:]}.items():
        (folder / f"{name}.csv").write_text(delimited([header, *own]), encoding="utf-8")
    return study_from(merged(TWO_METALS, changes), "study", folder)


PATHS = {"cu_price": {"paths": [[0, 10, 4], [0, 10, 9]]}}
# The changes, the relaxation's value, and the optimum. Mixed, the pile is best emptied whole in one period.
MIXING = {
    "plain": ({}, 2000, 1500),
    "under the rule": ({"operation": "rule"}, 2000, 1500),
    "two mines": (
        {"mines": {"pit": {"blocks": "east.csv"}, "west": MINE | {"blocks": "west.csv"}}},
        2000,
        1500,
    ),
    "ageing": ({"locations": {"pile": {"ageing": {"au": 0.2}}}}, 1000 + 640, 1000 + 400),
    "a cost of holding": ({"quantities": {"held": {"value": "pile.stock.tonnes", "price": -10}}}, 1970, 1480),
    "price paths": ({"constants": PATHS}, 2000, (1500 + 1900) / 2),
    "risk aversion": (
        {"constants": PATHS, "risk_aversion": {"weight": 0.5, "worst_share": 0.5}},
        2000,
        0.75 * 1500 + 0.25 * 1900,
    ),
    "tax": ({"tax": {"rate": 0.5}}, 1000, 750),
    "nowhere else to go": ({"materials": {"ore": {"to": ["pile"]}}}, 2000, 1500),
}


@pytest.mark.parametrize("kind", ["plain", *(pytest.param(each, marks=pytest.mark.slow) for each in list(MIXING)[1:])])
def test_the_bound_falls_to_the_value_of_a_mixed_pile(tmp_path, kind):
    changes, unmixed, optimum = MIXING[kind]
    before, after = proved(*problem_of(two_metals(tmp_path, changes)), tightens=True)
    assert before == pytest.approx(unmixed, rel=1e-6)
    # Under risk aversion the scenarios keep the relaxation's weights, to which both are alike.
    assert optimum <= after <= (1700 if kind == "risk aversion" else optimum) * (1 + 1e-6)


def test_a_pile_that_feeds_another_is_left_unmixed(tmp_path):
    """Its rock may be parted again, half to the second pile."""
    piles = {"pile": {"to": ["mill", "later"]}, "later": {"stockpile": True, "to": ["mill"]}}
    before, after = proved(*problem_of(two_metals(tmp_path, {"locations": piles})), tightens=True)
    assert after == pytest.approx(before) == pytest.approx(2000)


@pytest.mark.parametrize(("operation", "optimum"), [("fitted", 250 + 1200), ("rule", (700 + 0) / 2 + 1200)])
def test_only_a_policy_sends_a_block_the_same_way_in_all_scenarios(tmp_path, operation, optimum):
    """Milling costs 300, and the copper block is worth 1,000 in one scenario and 100 in the other."""
    changes = {
        "operation": operation,
        "constants": {"cu_price": 10, "au_price": 10},
        "mines": {"pit": {"realizations": 2}},
        "materials": {"ore": {"to": ["mill", "dump"]}},
        "locations": {"pile": None},
        "quantities": {"milled": {"value": "mill.tonnes", "price": -300}},
    }
    assert proved(*problem_of(two_metals(tmp_path, changes)), tightens=True) == pytest.approx((1550, optimum))


@pytest.mark.slow
@pytest.mark.parametrize("budget", [{"iterations": 20_000}, {"time_limit": 60, "gap_limit": 1e-4}])
@pytest.mark.parametrize("threads", [1, 2])
def test_a_search_tightens_its_bound(tmp_path, budget, threads):
    result = gpuopt.optimize(two_metals(tmp_path, {}), backend="cpu", threads=threads, **budget)
    assert result.objective <= result.bound == pytest.approx(1500)


def random_offer(random, periods=4, attributes=3, outlets=2, count=7):
    return Offer(
        random.normal(size=(periods, attributes, periods + 1, outlets)),
        random.random((attributes, count)),
        random.normal(size=(periods, count)) / 3,
        random.random((periods, count)) < 0.7,
    )


def reference_gain(offer, first, emptied, outlet):
    by_period = offer.unit_values[first:emptied, :, emptied, outlet] @ offer.amounts - offer.floor[first:emptied]
    return by_period.max(axis=0, initial=0, where=offer.is_pledged[first:emptied]).sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_gives_the_reference_gains(seed):
    gains = stay_gains(offer := random_offer(np.random.default_rng(seed)))
    assert gains.max() > 0
    for stay in np.ndindex(gains.shape):
        assert gains[stay] == pytest.approx(reference_gain(offer, *stay), abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_no_times_of_emptying_beat_the_best_stays(seed):
    offers = [random_offer(random) for random in np.random.default_rng(seed).spawn(2)]

    def gain(*stay):
        return sum(reference_gain(offer, *stay) for offer in offers)

    times = [(0, *inner, 4) for count in range(4) for inner in itertools.combinations((1, 2, 3), count)]
    most = max(
        sum(max(gain(*ends, outlet) for outlet in (0, 1)) for ends in itertools.pairwise(each)) for each in times
    )
    found, stays = best_stays(offers)
    assert found == pytest.approx(most) == pytest.approx(sum(itertools.starmap(gain, stays)))
