"""No search returns a plan that `evaluate` would refuse."""

from dataclasses import replace

import numpy as np
import pytest

import gpuopt
from gpuopt.hardware import searching
from tests.helpers.studies import write_tiny

FAULTS = {
    "a slope": {"period": np.array([0, 1, 1, 1])},
    "a purchase constraint": {"purchases": np.array([[9, 0, 0]])},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_plan_is_caught_though_the_study_has_no_pushbacks(tmp_path, monkeypatch, fault):
    def faulty(*given):
        outcome = solve(*given)
        return replace(outcome, plan=replace(outcome.plan, **FAULTS[fault]))

    solve = searching.solve
    monkeypatch.setattr(searching, "solve", faulty)
    with pytest.raises(RuntimeError, match=f"a fault in gpuopt: the plan breaks {fault}"):
        gpuopt.optimize(gpuopt.load_study(write_tiny(tmp_path)), iterations=100, backend="cpu")
