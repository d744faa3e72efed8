"""Plans that are made together are each their own study's."""

import logging
from collections import Counter

import pytest

import gpuopt
from gpuopt.backend.devices import cuda_share
from gpuopt.backend.engine import block_arrays
from gpuopt.batching import room
from gpuopt.problem.deposit import DepositReader
from gpuopt.search.annealing import relaxed_start
from gpuopt.search.annealing.start import Starts
from tests.helpers.batches import planned_together
from tests.helpers.ideal_stockpiles import Case
from tests.helpers.pushback_studies import write_pit
from tests.helpers.ramp_studies import HAULAGE, write_deep_pit
from tests.helpers.rule_studies import write_complex
from tests.helpers.studies import write_random

pytestmark = pytest.mark.slow

PRICES = (7000, 7010, 7020, 7030, 7040, 7050, 7060)


def at_prices(path, **more):
    return [gpuopt.load_study(path, {"constants": {"cu_price": price}, **more}) for price in PRICES]


def evaluated(study, result, folder):
    result.save(folder)
    return gpuopt.evaluate(study, folder, backend="numpy").objective


@pytest.fixture
def calls(monkeypatch):
    """Counts the readings of blocks, their uploads, and the starts that are borrowed."""
    counts = Counter()

    def count(owner, name, counted=lambda *_: 1):
        original = getattr(owner, name)

        def counting(*given):
            found = original(*given)
            counts[name] += counted(*given)
            return found

        monkeypatch.setattr(owner, name, counting)

    count(DepositReader, "realizations")
    count(block_arrays, "block_chunks")
    count(Starts, "borrow", lambda _, state, value: state.borrowed is not None)
    return counts


@pytest.mark.quick
def test_a_batch_reads_once_and_its_plans_are_as_good_as_those_made_alone(tmp_path, calls):
    studies = at_prices(write_random(tmp_path, 0))
    together = planned_together(studies, iterations=300_000, backend="cpu", threads=2)
    assert calls == {"realizations": len(studies[0].spec.mines), "block_chunks": 1, "borrow": 3}
    for number, (study, result) in enumerate(zip(studies, together, strict=True)):
        alone = gpuopt.optimize(study, iterations=300_000, backend="cpu", threads=1)
        assert result.objective == pytest.approx(evaluated(study, result, tmp_path / str(number)))
        assert result.objective > 0.99 * alone.objective
        assert result.bound >= max(result.objective, alone.objective)


@pytest.mark.parametrize("more", [{}, {"operation": "rule"}, {"tax": {"rate": 0.3}}], ids=["fitted", "rule", "taxed"])
def test_a_follower_between_its_founders_prices_needs_no_relaxation(tmp_path, monkeypatch, more):
    relaxed, first_starts = [], relaxed_start.RelaxedSolves.first_starts
    monkeypatch.setattr(
        relaxed_start.RelaxedSolves, "first_starts", lambda own: relaxed.append(own) or first_starts(own)
    )
    path = write_pit(tmp_path, pushbacks=None)[0]
    studies = [gpuopt.load_study(path, {"quantities": {"copper": {"price": x}}, **more}) for x in (8000, 8040, 8160)]
    low, between, high = planned_together(studies, iterations=40_000, backend="cpu", threads=1)
    assert len(relaxed) == (3 if "tax" in more else 2)
    assert "tax" in more or between.bound == pytest.approx(0.75 * low.bound + 0.25 * high.bound)
    assert low.objective < between.objective == pytest.approx(evaluated(studies[1], between, tmp_path / "run"))
    assert gpuopt.optimize(studies[1], iterations=200_000, backend="cpu").objective <= between.bound


def test_a_budget_of_moves_fixes_a_batchs_plans(tmp_path):
    studies = at_prices(write_random(tmp_path, 0))
    first, second = (planned_together(studies, iterations=5000, backend="cpu", threads=2) for _ in range(2))
    assert [each.objective for each in first] == [each.objective for each in second]


def test_searches_that_are_compared_borrow_no_plans(tmp_path, calls):
    study = gpuopt.load_study(write_random(tmp_path, 0))
    arguments = [{"seed": seed} for seed in range(4)] + [{"solver": "paper"}]
    planned_together([study] * 5, arguments, iterations=2000, backend="cpu", threads=2)
    assert (calls["block_chunks"], calls["borrow"]) == (1, 0)


def test_the_plan_of_a_far_study_is_no_start(tmp_path, calls):
    path = write_random(tmp_path, 0)
    studies = [gpuopt.load_study(path, {"constants": {"cu_price": price}}) for price in (500, 7000, 90_000)]
    planned_together(studies, iterations=30_000, backend="cpu", threads=1)
    assert calls["borrow"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_bound_is_true_from_multipliers_that_another_study_allowed(tmp_path, monkeypatch, seed):
    """With no time for a round, the bound is taken where the lead left off: above this study's cost of a miss."""
    path = Case(2 * seed, scenarios=2).write(tmp_path)
    studies = [gpuopt.load_study(path, {"quantities": {"feed": {"surplus_cost": cost}}}) for cost in (500, 400, 0.01)]
    best = gpuopt.optimize(studies[-1], iterations=20_000, backend="cpu").objective
    original = relaxed_start.Relaxation._improve_master
    monkeypatch.setattr(
        relaxed_start.Relaxation,
        "_improve_master",
        lambda self: self.problem.study is not studies[-1] and original(self),
    )
    together = planned_together([*studies[:2], *studies[:2], studies[-1]], iterations=5000, backend="cpu", threads=1)
    assert together[-1].bound >= best


def test_jobs_that_cannot_share_or_do_not_fit_say_so(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    path = write_random(tmp_path, 0)
    studies = at_prices(path)[:2] + at_prices(path, materials={"oxide": {"clusters": 3}})[:2]
    monkeypatch.setattr(room, "spare_bytes", lambda: 0)
    assert all(planned_together(studies, iterations=500, backend="cpu", threads=2))
    assert "run in 2 batches, since they cannot share their materials" in caplog.text
    assert "The memory holds only 1 of these searches at once, so the 2 jobs run in 2 batches" in caplog.text


def test_what_a_job_raises_ends_the_others(tmp_path):
    def fail(_):
        raise ZeroDivisionError

    studies = at_prices(write_random(tmp_path, 0))[:2]
    with pytest.raises(ZeroDivisionError):
        planned_together(studies, [{}, {"on_progress": fail}], time_limit=3600, backend="cpu", threads=2)


@pytest.mark.parametrize(
    ("write", "more"),
    [
        (lambda folder: write_pit(folder)[0], {}),
        (lambda folder: write_deep_pit(folder)[0], HAULAGE),
        (write_complex, {}),
        (lambda folder: write_random(folder, 1), {}),
    ],
    ids=["pushbacks", "ramps", "rule", "curves"],
)
def test_a_batch_takes_every_kind_of_study(tmp_path, write, more):
    path = write(tmp_path)
    studies = [gpuopt.load_study(path, {"discount_rate": rate, **more}) for rate in (0.08, 0.09, 0.1)]
    together = planned_together(studies, iterations=4000, backend="cpu", threads=2)
    for number, (study, result) in enumerate(zip(studies, together, strict=True)):
        assert result.objective == pytest.approx(evaluated(study, result, tmp_path / str(number)))
    assert together[0].objective > together[2].objective > 0


def test_searches_on_a_gpu_join_their_launches(tmp_path, backend, monkeypatch):
    if backend == "cpu":
        pytest.skip("the CPU gives each search its own threads")
    joined, launch = Counter(), cuda_share._Joint._launch
    monkeypatch.setattr(
        cuda_share._Joint, "_launch", lambda own, parts: joined.update([len(parts)]) or launch(own, parts)
    )
    studies = at_prices(write_random(tmp_path, 0))
    together = planned_together(studies, iterations=3000, backend=backend, threads=2)
    assert max(joined) > 1
    for number, (study, result) in enumerate(zip(studies, together, strict=True)):
        assert result.summary["backend"] == "cuda"
        assert result.objective == pytest.approx(evaluated(study, result, tmp_path / str(number)))
    again = planned_together(studies, iterations=3000, backend=backend, threads=2)
    assert [each.objective for each in again] == [each.objective for each in together]
