"""Two runs side by side."""

import shutil

import pyarrow.csv as csv
import pytest

import gpuopt
from tests.helpers import DATA
from tests.helpers.commands import job, summary
from tests.helpers.dated_studies import saved, with_every_state
from tests.helpers.outputs import contents_of
from tests.helpers.studies import write_tiny

ROOM = {"periods": 3, "quantities": {"mined": {"max": 900}}}


def run_of(folder, overrides=None, *edits):
    """The tiny plan mines its blocks of 100 t in periods 1, 1, 2 and 2."""
    folder.mkdir()
    study = gpuopt.load_study(write_tiny(folder, *edits), ROOM | (overrides or {}))
    gpuopt.evaluate(study, folder / "plan", backend="numpy").save(folder / "run")
    return folder / "run"


def steps_of(found):
    steps = {each["name"]: each["amount"] for each in found["waterfall"]}
    assert sum(steps.values()) == pytest.approx(found["new"]["npv"] - found["old"]["npv"], abs=1e-6)
    return steps


def test_what_moved_and_where_the_npv_went(tmp_path):
    old = run_of(tmp_path / "old")
    edits = [
        ("plan/schedule.csv", "pit,2,25,5,15,2", "pit,2,25,5,15,1"),
        ("plan/schedule.csv", "15,5,5,2", "15,5,5,3"),
        ("plan/policy.csv", "ore,0,2", "ore,0,3"),
    ]
    found = gpuopt.diff(run_of(tmp_path / "new", {"constants": {"price": 1200}}, *edits), old, tmp_path / "diff")
    assert found["changes"] == {"kept": 200, "brought forward": 100, "put off": 100, "added": 0, "dropped": 0}
    assert found["moved_share"] == 0.5
    rows = csv.read_csv(tmp_path / "diff/changes.csv").to_pylist()
    assert {(row["x"], row["z"]): row["years_later"] for row in rows} == {
        (5, 15): 0,
        (15, 15): 0,
        (25, 15): -1,
        (15, 5): 1,
    }
    assert steps_of(found) == pytest.approx(
        {
            "copper: price": 400 / 1.1**3,
            "copper: amount and timing": 2000 / 1.1**3 - 2000 / 1.1**2,
            "mined": -100 / 1.1 + 200 / 1.1**2 - 100 / 1.1**3,
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_rest_of_a_plan_has_moved_nothing(tmp_path, seed):
    saved(*with_every_state(tmp_path, seed), tmp_path / "run")
    gpuopt.advance(tmp_path / "run", tmp_path / "rest", after=2, backend="numpy")
    for name, runs in (("on", ("rest", "run")), ("back", ("run", "rest"))):
        job(task="diff", plan=tmp_path / runs[0], against=tmp_path / runs[1], out=tmp_path / name)
        assert summary(tmp_path / name)["moved_share"] == 0
        assert "Unwinding of the discount" in steps_of(summary(tmp_path / name))


@pytest.mark.slow
@pytest.mark.parametrize("stored", ["format-1", "b2a4e0f/all-three", "b2a4e0f/site-costs"])
def test_a_released_run_is_compared_and_advanced(tmp_path, stored):
    old = shutil.copytree(DATA / "stored" / stored, tmp_path / "old")
    before, study = contents_of(old), gpuopt.load_study(old / "study.yaml", {"discount_rate": 0.2})
    gpuopt.evaluate(study, old, backend="numpy").save(tmp_path / "new")
    found = gpuopt.diff(tmp_path / "new", old, tmp_path / "diff")
    assert (found["moved_share"], max(steps_of(found), key=lambda name: abs(steps_of(found)[name]))) == (
        0,
        "Discount rate",
    )
    rest = gpuopt.advance(old, tmp_path / "rest", after=1, scenario=1)
    past, factor = (rest.summary["advanced"][key] for key in ("discounted_cash", "discount"))
    assert past + factor * rest.npv_by_scenario[0] == pytest.approx(summary(old)["npv_by_scenario"][0])
    assert contents_of(old) == before


def test_refusals_touch_neither_run(tmp_path):
    old = run_of(tmp_path / "old")
    far = [
        (name, f"{x},5,{z},", f"{x},9005,{z},")
        for name in ("blocks.csv", "plan/schedule.csv")
        for x, z in ((25, 15), (15, 15), (15, 5), (5, 15))
    ]
    elsewhere, before = run_of(tmp_path / "new", None, *far), contents_of(tmp_path)
    with pytest.raises(gpuopt.GpuoptError, match="share no blocks"):
        gpuopt.diff(elsewhere, old, tmp_path / "diff")
    with pytest.raises(gpuopt.GpuoptError, match="one of the two runs"):
        gpuopt.diff(elsewhere, old, old, overwrite=True)
    with pytest.raises(gpuopt.GpuoptError, match="against"):
        job(task="diff", plan=old, out=tmp_path / "diff")
    assert contents_of(tmp_path) == before
