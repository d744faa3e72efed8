"""Uncertain constants."""

import numpy as np
import pytest

import gpuopt
from tests.helpers.ideal_stockpiles import Case
from tests.helpers.nonlinear_studies import problem_of, proved
from tests.helpers.studies import TINY_PLAN_VALUE, write_tiny

FROM_FILE = "study.yaml", "{price: 1000}", "{price: {paths: prices.csv}, recovery: {paths: [[1, 1], [1, 0.5], [0, 1]]}}"
RECOVERY = "study.yaml", "mill: {}", "mill: {recovery: {cu: recovery}}"


def test_each_path_is_a_scenario_and_the_constants_go_together(tmp_path, backend):
    (tmp_path / "prices.csv").write_text("Period,a,b,c\n1,5,5,5\n2,1000,3000,500\n")
    study = gpuopt.load_study(write_tiny(tmp_path, FROM_FILE, RECOVERY, ("study.yaml", "mill.cu", "mill.out.cu")))
    expected = TINY_PLAN_VALUE + np.array([0, 1000, -1000]) / 1.1**2
    result = gpuopt.evaluate(study, tmp_path / "plan", backend=backend)
    assert result.npv_by_scenario == pytest.approx(expected)
    result.save(tmp_path / "run")
    (tmp_path / "prices.csv").unlink()
    again = gpuopt.evaluate(gpuopt.load_study(tmp_path / "run" / "study.yaml"), tmp_path / "run", backend="numpy")
    assert again.npv_by_scenario == pytest.approx(expected)
    assert again.summary["paths"] == [1, 2, 3]


def test_the_bound_with_paths_lies_between_a_plan_and_knowing_the_path(tmp_path):
    """One schedule for both paths cannot beat a schedule for each, and equal paths change nothing."""
    low, high = Case(0, 1), Case(0, 1)
    high.price, high.sorted_cu = 1.5 * low.price[::-1], low.sorted_cu[::-1]
    path, relaxed = low.write(tmp_path), [case.optimum(is_whole=False) for case in (low, high)]

    def study_of(*cases):
        constants = {"cu_price": [case.price.tolist() for case in cases]}
        constants["sorted_cu"] = [case.sorted_cu.tolist() for case in cases]
        return gpuopt.load_study(path, {"constants": {name: {"paths": paths} for name, paths in constants.items()}})

    assert proved(*problem_of(study_of(high, high)), rounds=0)[0] == pytest.approx(relaxed[1], rel=1e-3)
    both = gpuopt.optimize(study_of(low, high), iterations=50_000, backend="cpu")
    assert 0.8 * both.bound < both.objective <= both.bound <= 1.01 * np.mean(relaxed)


@pytest.mark.parametrize(
    ("prices", "edit", "message"),
    [
        ("period,a,b\n1,5,5\n2,5,5\n", RECOVERY, "constants.price: give 3 paths"),
        ("period,a,b,c\n1,5,5,5\n", RECOVERY, "for each of the 2 periods"),
        ("period,a,b,c\n2,5,5,5\n1,5,5,5\n", RECOVERY, "data row 1: the periods are out of step"),
        ("a,b,c\n5,5,5\n5,5,5\n", RECOVERY, "no column 'period'"),
        ("period,a,b,c\n1,5,5,5\n2,5,5,5\n", ("study.yaml", "cost: 50", "cost: price"), "the same in every scenario"),
    ],
)
def test_refused(tmp_path, prices, edit, message):
    (tmp_path / "prices.csv").write_text(prices)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.load_study(write_tiny(tmp_path, FROM_FILE, edit))
