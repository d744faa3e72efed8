"""A run's NPV is the cash of its first periods, and the discounted NPV of the rest."""

import numpy as np
import pytest

import gpuopt
from tests.helpers.dated_studies import advanced, in_pushbacks, saved, with_every_state
from tests.helpers.studies import CONFORMANCE, write_minelib, write_tiny

pytestmark = pytest.mark.slow


def check_two_advances(problem, plan, folder, seed):
    random, result = np.random.default_rng(seed), saved(problem, plan, folder / "run")
    scenario, first = int(random.integers(problem.scenarios)), int(random.integers(1, problem.periods - 1))
    rest = advanced(result, folder / "run", folder / "next", first, scenario)
    advanced(rest, folder / "next", folder / "last", int(random.integers(1, problem.periods - first)), scenario)


@pytest.mark.parametrize("seed", range(16))
def test_with_stock_fleets_tax_sites_and_quarters(tmp_path, seed):
    check_two_advances(*with_every_state(tmp_path, seed), tmp_path, seed)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("feature", ["plain", "rotated", "merged", "dates", "leads", "one at a time", "zones"])
def test_with_pushbacks(tmp_path, feature, seed):
    check_two_advances(*in_pushbacks(tmp_path, feature, seed), tmp_path, seed)


@pytest.mark.parametrize("after", [1, 4, 7])
@pytest.mark.parametrize("case", ["calendar-1", "money-1"])
def test_on_the_conformance_cases(tmp_path, case, after):
    study = gpuopt.load_study(CONFORMANCE / case / "study.yaml")
    result = gpuopt.evaluate(study, CONFORMANCE / case / "plan", backend="numpy")
    result.save(tmp_path / "run")
    advanced(result, tmp_path / "run", tmp_path / "next", min(after, study.spec.periods - 1), scenario=after)


@pytest.mark.quick
def test_a_mine_that_is_worked_out_still_pays_its_closure(tmp_path):
    costs = ("study.yaml", "    slope:", "    closure_cost: 70\n    idle_cost: 1\n    slope:")
    study = gpuopt.load_study(write_tiny(tmp_path, ("study.yaml", "periods: 2", "periods: 3"), costs))
    (result := gpuopt.evaluate(study, tmp_path / "plan", backend="numpy")).save(tmp_path / "run")
    assert advanced(result, tmp_path / "run", tmp_path / "next", 2, 0).npv == pytest.approx(-70 / 1.1)


def test_with_a_file_of_precedences(tmp_path):
    result = gpuopt.optimize(gpuopt.load_study(write_minelib(tmp_path)), iterations=20_000, backend="cpu")
    result.save(tmp_path / "run")
    assert advanced(result, tmp_path / "run", tmp_path / "next", 1, 0).schedule["period"].null_count == 2
