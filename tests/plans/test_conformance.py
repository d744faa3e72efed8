"""Studies whose values come from an evaluator written apart from gpuopt, and whose optima HiGHS proved."""

import json

import pytest

import gpuopt
from gpuopt.backend.engine.capacity import Capacity
from gpuopt.problem.problem import build_problem
from gpuopt.search.recourse.choice import engine_for
from gpuopt.storage.read_plan import read_plan
from tests.helpers.studies import CONFORMANCE

pytestmark = pytest.mark.slow

CASES = sorted(path.name for path in CONFORMANCE.iterdir() if path.is_dir())
WITH_A_CLOSURE = ("calendar-1", "money-1")


def expected(case):
    return json.loads((CONFORMANCE / case / "expected.json").read_text())


def check_value(case, backend):
    study = gpuopt.load_study(CONFORMANCE / case / "study.yaml")
    summary = gpuopt.evaluate(study, CONFORMANCE / case / "plan", backend=backend).summary
    assert summary["backend"] == backend
    for key, value in expected(case).items():
        assert summary[key] == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if case not in WITH_A_CLOSURE])
@pytest.mark.quick
def test_kernels_give_the_known_value(case, backend):
    check_value(case, backend)


@pytest.mark.parametrize("case", WITH_A_CLOSURE)
def test_kernels_give_the_known_value_with_a_closure(case, device):
    """`evaluate` would leave it to the reference, since the kernels know a closure's sum but not its period."""
    problem = build_problem(gpuopt.load_study(CONFORMANCE / case / "study.yaml"))
    plan, known = read_plan(problem, CONFORMANCE / case / "plan"), expected(case)
    engine = engine_for(problem, plan.clusterings, device, "float64", Capacity())
    engine.slots.load(plan)
    valuation = engine.scorer.valuation()
    assert engine.scorer.score()[0].objective == pytest.approx(known["objective"], rel=1e-9)
    assert valuation.npv == pytest.approx(known["npv_by_scenario"], rel=1e-9)
    assert valuation.penalty == pytest.approx(known["penalty"], rel=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_reference_gives_the_known_value(case):
    check_value(case, "numpy")


@pytest.mark.parametrize("case", [case for case in CASES if case.startswith(("optimum", "taxed"))])
def test_search_reaches_the_optimum(case):
    study = gpuopt.load_study(CONFORMANCE / case / "study.yaml")
    result = gpuopt.optimize(study, iterations=15_000_000, backend="cpu")
    assert 0.999 <= result.objective / expected(case)["objective"] <= 1 + 1e-9
    assert result.bound >= expected(case)["objective"]
