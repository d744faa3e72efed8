"""Advancing on a surveyed surface or a newer model, and what is refused."""

import numpy as np
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest

import gpuopt
from tests.helpers import pushback_checker as checker
from tests.helpers.block_models import delimited
from tests.helpers.commands import job, summary
from tests.helpers.outputs import contents_of
from tests.helpers.pushback_studies import write_pit

pytestmark = pytest.mark.slow

SETTINGS = {"iterations": 30_000, "backend": "cpu"}
AFTER = 2


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planned")
    path, _ = write_pit(folder)
    job(study_file=path, out=folder / "run", **SETTINGS)
    return folder / "run"


def periods_in(run):
    """By centroid, for the blocks that have rock. None is never."""
    rows, tonnage = csv.read_csv(run / "schedule.csv").to_pylist(), tonnage_in(run)
    return {(row["x"], row["y"], row["z"]): row["period"] for row, own in zip(rows, tonnage, strict=True) if own}


def tonnage_in(run):
    return pq.read_table(run / "tonnage.parquet").column(0).to_numpy()


def write_survey(path, periods, after, rise=0):
    """The ground over each column, were the plan followed to the end of this period."""
    ground = {(x, y): 0 for x, y, _ in periods}
    for (x, y, z), period in periods.items():
        ground[x, y] = max(ground[x, y], (z + 5) * (period is None or period > after))
    path.write_text(delimited([list("xyz"), *([x, y, z + rise] for (x, y), z in ground.items())]))
    return path


def write_model(path, run, change):
    table = csv.read_csv(run.parent / "blocks.csv").to_pylist()
    rows = [row for row in map(change, table[::-1]) if row]
    path.write_text(delimited([list(rows[0]), *(row.values() for row in rows)]))
    return path


def assert_keeps_the_slopes(run):
    periods = {at: period or np.inf for at, period in periods_in(run).items()}
    cells = {tuple(round(each / 10 - 0.5) for each in at): period for at, period in periods.items()}
    mine = {"block_size": [10, 10, 10], "slope": {"angle": 45, "benches": 3}}
    assert all(cells[high] <= cells[low] for low, high in checker.needs(cells, mine))


def test_a_survey_of_the_planned_pit_leaves_the_planned_rock(tmp_path, planned):
    survey = write_survey(tmp_path / "pit.csv", periods_in(planned), AFTER)
    results = [
        gpuopt.advance(planned, tmp_path / name, after=AFTER, **ground)
        for name, ground in (("planned", {}), ("surveyed", {"surface": survey}))
    ]
    left = {at: period and period - AFTER for at, period in periods_in(planned).items() if (period or 99) > AFTER}
    assert periods_in(tmp_path / "planned") == periods_in(tmp_path / "surveyed") == left
    assert results[1].npv == pytest.approx(results[0].npv, rel=1e-6)


@pytest.mark.parametrize("reached", [AFTER - 1, AFTER + 1])
def test_a_mine_that_is_behind_or_ahead_has_the_rock_that_the_survey_shows(tmp_path, planned, reached):
    survey = write_survey(tmp_path / "pit.csv", before := periods_in(planned), reached)
    gpuopt.advance(planned, tmp_path / "rest", after=AFTER, surface=survey)
    left = periods_in(tmp_path / "rest")
    assert set(left) == {at for at, period in before.items() if (period or 99) > reached}
    assert reached > AFTER or 1 in {left[at] for at, period in before.items() if period == AFTER}
    assert_keeps_the_slopes(tmp_path / "rest")
    again = gpuopt.optimize(gpuopt.load_study(tmp_path / "rest/study.yaml"), start=tmp_path / "rest", **SETTINGS)
    assert again.objective >= summary(tmp_path / "rest")["objective"] * (1 - 1e-6)


def test_a_newer_model_is_matched_by_position(tmp_path, planned):
    """Its rows are in another order, it is richer, and it lacks a mined block and a column at its edge."""
    before = periods_in(planned)
    mined = next(at for at, period in before.items() if period == 1)

    def changed(row):
        is_left_out = (row["x"], row["y"], row["z"]) == mined or row["x"] == 5
        return None if is_left_out else row | {f"cu_{s}": 1.1 * row[f"cu_{s}"] for s in (1, 2, 3)}

    same = gpuopt.advance(planned, tmp_path / "same", after=AFTER)
    newer = gpuopt.advance(
        planned, tmp_path / "new", after=AFTER, blocks=write_model(tmp_path / "m.csv", planned, changed)
    )
    assert periods_in(tmp_path / "new") == {at: each for at, each in periods_in(tmp_path / "same").items() if at[0] > 5}
    assert sum(newer.reserves["total_cu"].to_pylist()) == pytest.approx(
        1.1 * sum(same.reserves["total_cu"].to_pylist())
    )


def _surface_above(folder, run):
    return {"surface": write_survey(folder / "high.csv", periods_in(run), 0, rise=25)}


def _shifted(folder, run):
    return {"blocks": write_model(folder / "m.csv", run, lambda row: row | {"x": row["x"] + 4})}


def _coarser(folder, run):
    return {"blocks": write_model(folder / "m.csv", run, lambda row: row["x"] % 20 == 5 and row)}


def _finer(folder, run):
    return {"blocks": write_model(folder / "m.csv", run, lambda row: row | {"x": row["x"] / 2 + 2.5})}


def _elsewhere(folder, run):
    return {"blocks": write_model(folder / "m.csv", run, lambda row: row | {"y": row["y"] + 9000})}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (_surface_above, r"high\.csv: it lies above the last surface of pit in 216 of the 216 columns"),
        (_shifted, r"m\.csv: it is on another grid, whose cells are off the plan's by \(4, 0, 0\)"),
        (_coarser, r"m\.csv: the blocks are 20 apart along x, .* so it is on another grid\. Export it"),
        (_finer, r"m\.csv.* is off the grid of 10 along x .* so it is on another grid\. Export it"),
        (_elsewhere, r"m\.csv: it is on another grid, and has no block where"),
        (
            lambda *_: {"after": 6},
            "after: 6 leaves nothing of the plan, whose last period is 6. Use a period from 1 to 5",
        ),
        (lambda *_: {"after": 0}, "after"),
        (lambda *_: {"scenario": 4}, "scenario: there is no 4. Use 1 to 3"),
        (lambda *_: {"surface": {"pot": "x.csv"}}, "surface: unknown mine 'pot'. Did you mean 'pit'"),
        (lambda _, run: {"out": run, "overwrite": True}, "the plan to advance"),
    ],
)
def test_a_refusal_touches_no_folder(tmp_path, planned, given, message):
    before, arguments = contents_of(planned), {"out": tmp_path / "rest", "after": AFTER} | given(tmp_path, planned)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.advance(planned, **arguments)
    assert contents_of(planned) == before
    assert not (tmp_path / "rest").exists()


def test_a_survey_cannot_put_back_what_an_earlier_year_mined(tmp_path, planned):
    gpuopt.advance(planned, tmp_path / "rest", after=AFTER)
    survey = write_survey(tmp_path / "old.csv", periods_in(planned), 0)
    with pytest.raises(gpuopt.GpuoptError, match="lies above the last surface"):
        gpuopt.advance(tmp_path / "rest", tmp_path / "next", after=1, surface=survey)


def test_the_operating_rule_and_the_price_on_departure_are_carried_on(tmp_path, planned):
    study = {"operation": "rule", "departure": {"plan": str(planned), "cost": {1: 3, 3: 0}}}
    job(study_file=planned.parent / "study.yaml", study=study, out=tmp_path / "run", **SETTINGS)
    job(task="advance", plan=tmp_path / "run", after=1, scenario=2, out=tmp_path / "rest")
    whole, rest = summary(tmp_path / "run"), summary(tmp_path / "rest")
    past = rest["advanced"]["discounted_cash"]
    assert past + rest["npv_by_scenario"][1] / 1.15 == pytest.approx(whole["npv_by_scenario"][1], rel=1e-9)
    job(study_file=tmp_path / "rest/study.yaml", out=tmp_path / "again", **SETTINGS)
    assert (tmp_path / "again/rule.csv").exists()
    assert summary(tmp_path / "again")["objective"] >= rest["objective"] * (1 - 1e-4)
    assert gpuopt.diff(tmp_path / "again", tmp_path / "rest", tmp_path / "diff")["changes_by_period"]["kept"][0] > 0
