"""Studies whose values come from an evaluator written apart from gpuopt, and whose optima HiGHS proved."""

import json

import pytest

import gpuopt
from tests.helpers.studies import CONFORMANCE

pytestmark = pytest.mark.slow

CASES = sorted(path.name for path in CONFORMANCE.iterdir() if path.is_dir())


def expected(case):
    return json.loads((CONFORMANCE / case / "expected.json").read_text())


def check_value(case, backend):
    study = gpuopt.load_study(CONFORMANCE / case / "study.yaml")
    summary = gpuopt.evaluate(study, CONFORMANCE / case / "plan", backend=backend).summary
    assert summary["backend"] == backend
    for key, value in expected(case).items():
        assert summary[key] == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.quick
def test_kernels_give_the_known_value(case, backend):
    check_value(case, backend)


@pytest.mark.parametrize("case", CASES)
def test_reference_gives_the_known_value(case):
    check_value(case, "numpy")


@pytest.mark.parametrize("case", [case for case in CASES if case.startswith("optimum")])
def test_search_reaches_the_optimum(case):
    study = gpuopt.load_study(CONFORMANCE / case / "study.yaml")
    result = gpuopt.optimize(study, iterations=15_000_000, backend="cpu")
    assert 0.999 <= result.objective / expected(case)["objective"] <= 1 + 1e-9
