"""A dump whose lifts fill in order."""

import pytest

import gpuopt
from tests.helpers.studies import TINY_PLAN_VALUE, write_tiny

LIFTS = [{"capacity": 150, "cost": 1}, {"capacity": 100, "cost": [2, 3]}, {"cost": 10}]


def valued(folder, backend="numpy", **dump):
    """The plan dumps 200 t, and then 100 t."""
    return gpuopt.evaluate(
        gpuopt.load_study(write_tiny(folder), {"locations": {"dump": dump}}), folder / "plan", backend=backend
    )


@pytest.mark.parametrize(
    ("filled", "placed"), [(0, [[150, 0], [50, 50], [0, 50]]), (170, [[0, 0], [80, 0], [120, 100]])]
)
def test_a_periods_waste_is_split_between_them(tmp_path, filled, placed):
    result = valued(tmp_path, lifts=LIFTS, filled=filled)
    assert [result.quantities[f"dump lift {n}"][:, 0].tolist() for n in (1, 2, 3)] == placed
    costs = [placed[0][t] + (2 + t) * placed[1][t] + 10 * placed[2][t] for t in (0, 1)]
    assert result.npv == pytest.approx(TINY_PLAN_VALUE - costs[0] / 1.1 - costs[1] / 1.1**2)


@pytest.mark.slow
def test_the_kernels_agree(tmp_path, backend):
    assert valued(tmp_path, backend, lifts=LIFTS).npv == pytest.approx(valued(tmp_path, lifts=LIFTS).npv)


def test_rock_beyond_the_last_lift_is_refused_or_priced(tmp_path):
    with pytest.raises(gpuopt.GpuoptError, match="dump filled"):
        valued(tmp_path, lifts=LIFTS[:2])
    assert valued(tmp_path, lifts=LIFTS[:2], overflow_cost=7).summary["penalty"] == pytest.approx(7 * 50 / 1.1**2)


@pytest.mark.parametrize(
    ("dump", "message"),
    [
        ({"lifts": LIFTS[::-1]}, "only the last of the lifts may have no 'capacity'"),
        ({"lifts": LIFTS, "to": ["mill"]}, "rock never leaves a dump with 'lifts'"),
        ({"filled": 5}, "'filled' is what a dump's lifts hold at first"),
        ({"lifts": LIFTS, "overflow_cost": 1}, "'overflow_cost' is for rock beyond the last lift"),
    ],
)
def test_refusals(tmp_path, dump, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        valued(tmp_path, **dump)
