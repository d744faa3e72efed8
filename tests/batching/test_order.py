import numpy as np
import pytest

import gpuopt
from gpuopt.batching.order import founders_and_followers
from gpuopt.problem.reading_key import reading_key
from tests.helpers.pushback_studies import write_pit
from tests.helpers.studies import write_random, write_tiny


def specs(folder, prices):
    path = write_tiny(folder)
    return [gpuopt.load_study(path, {"constants": {"price": float(price)}}).spec for price in prices]


def test_founders_are_spread_over_the_sweep_in_whatever_order_it_is_given(tmp_path):
    limits, path = np.random.default_rng(0).permutation(np.arange(1000, 2200, 100)), write_tiny(tmp_path)
    swept = [gpuopt.load_study(path, {"quantities": {"mined": {"max": float(each)}}}).spec for each in limits]
    founders, followers = founders_and_followers(swept, [0] * 12, at_once=2)
    assert sorted(limits[turn.job] for turn in founders) == [1100, 1400, 1700, 2000]
    assert all(abs(limits[turn.job] - limits[turn.forerunners[0]]) == 100 for turn in followers)
    assert [len(turn.forerunners) for turn in founders] == [0, 0, 1, 1]


def test_the_founders_of_a_sweep_of_prices_enclose_it(tmp_path):
    prices = np.random.default_rng(0).permutation(np.arange(1000, 2300, 100))
    founders, followers = founders_and_followers(specs(tmp_path, prices), [0] * 13, at_once=2)
    assert {1000, 2200} < {prices[turn.job] for turn in founders}
    assert max(abs(prices[turn.job] - prices[turn.forerunners[0]]) for turn in followers) == 200


@pytest.mark.parametrize("at_once", [1, 2, 3, 16])
@pytest.mark.parametrize("families", [[0], [0, 1, 2], [0] * 7, [0, 1] * 5 + [2]])
def test_every_job_has_one_turn_and_each_family_keeps_its_time(tmp_path, families, at_once):
    founders, followers = founders_and_followers(specs(tmp_path, range(1, len(families) + 1)), families, at_once)
    assert sorted(turn.job for turn in founders + followers) == list(range(len(families)))
    for family in set(families):
        shares = [turn.time_share for turn in founders + followers if families[turn.job] == family]
        assert np.mean(shares) == pytest.approx(1)
    for turn in followers:
        assert {families[each] for each in turn.forerunners} == {families[turn.job]}
        assert set(turn.forerunners) <= {each.job for each in founders}


@pytest.mark.parametrize(
    ("change", "is_shared"),
    [
        ({"constants": {"cu_price": 5}}, True),
        ({"discount_rate": 0.2, "quantities": {"feed": {"max": 1e4}}, "capex": {"truck": {"cost": 1}}}, True),
        ({"operation": "rule", "tax": {"rate": 0.3}}, True),
        ({"constants": {"cut": 0.2}}, False),
        ({"attributes": {"haul": "tonnes"}}, False),
        ({"materials": {"oxide": {"clusters": 3}}}, False),
        ({"mines": {"pit0": {"sinking_rate": 1}}}, False),
        ({"design": "deterministic"}, False),
    ],
)
def test_studies_share_their_blocks_only_if_nothing_that_is_read_differs(tmp_path, change, is_shared):
    path = write_random(tmp_path, 0)
    path.write_text(
        path.read_text().replace("grade < 0.15", "grade < cut").replace("constants:", "constants:\n  cut: 0.15")
    )
    assert (reading_key(gpuopt.load_study(path)) == reading_key(gpuopt.load_study(path, change))) == is_shared


@pytest.mark.parametrize("where", ["(grade >\ncut)", "grade >\tcut"])
def test_a_constant_that_is_read_is_found_after_any_white_space(tmp_path, where):
    path, materials = write_tiny(tmp_path), {"ore": {"where": where}}
    one, other = (gpuopt.load_study(path, {"constants": {"cut": cut}, "materials": materials}) for cut in (0.5, 0.6))
    assert reading_key(one) != reading_key(other)


def test_studies_with_other_pushback_constraints_share_their_blocks(tmp_path):
    path, _ = write_pit(tmp_path)
    other = gpuopt.load_study(path, {"mines": {"pit": {"pushbacks": {"count": 2, "active": 1}}}})
    assert reading_key(gpuopt.load_study(path)) == reading_key(other)
