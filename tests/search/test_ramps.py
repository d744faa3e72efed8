"""Designed ramps against a checker of their own, and together with the other features."""

import ezdxf
import numpy as np
import pytest

import gpuopt
from gpuopt.storage.checkpoint.checkpoint import read_record
from tests.helpers import pushback_checker, ramp_checker
from tests.helpers.block_models import delimited, on_the_map
from tests.helpers.commands import command, stop_after, summary
from tests.helpers.dated_studies import advanced
from tests.helpers.ramp_studies import FEATURES, HAULAGE, PROTECTED_FROM, RAMP, RULES, broken_rules, write_deep_pit

pytestmark = pytest.mark.slow

SETTINGS = {"iterations": 60_000, "threads": 2, "backend": "cpu"}
HASTY = SETTINGS | {"iterations": 10_000}


def planned(path, folder, overrides=None, **settings):
    result = gpuopt.optimize(gpuopt.load_study(path, overrides), **SETTINGS | settings)
    result.save(folder)
    return result


def with_ramp(mine, **keys):
    return {"mines": {"pit": {"pushbacks": {"ramp": mine["pushbacks"]["ramp"] | keys}}}}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ramps")
    path, mine = write_deep_pit(folder, "rotated")
    return planned(path, folder / "run", HAULAGE), mine, folder / "run"


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("feature", FEATURES)
def test_designed_ramps_keep_every_rule(tmp_path, feature, seed):
    path, mine = write_deep_pit(tmp_path, feature, seed)
    result, pit = planned(path, tmp_path / "run", seed=seed), ramp_checker.Pit(tmp_path / "run", mine)
    assert not broken_rules(tmp_path / "run", mine)
    assert result.summary["pushbacks"]["pit"]["served"] == pytest.approx(pit.served())
    assert pit.cells[pit.period != pushback_checker.NEVER, 2].min() <= 3  # it is no pit that needs no road
    assert 0 < result.objective <= result.summary["design_bound"] <= result.bound
    if feature == "protected":
        assert (pit.period[pit.cells[:, 0] >= PROTECTED_FROM] == pushback_checker.NEVER).all()
    again = gpuopt.evaluate(gpuopt.load_study(tmp_path / "run" / "study.yaml"), tmp_path / "run", backend="numpy")
    assert again.objective == pytest.approx(result.objective)
    assert any("keep_phases" in each for each in again.summary["warnings"]) == (feature == "own phases")


def test_the_summary_and_the_report_say_what_the_ramps_cost(tmp_path):
    path, mine = write_deep_pit(tmp_path, "own phases")
    figures = planned(path, tmp_path / "run", with_ramp(mine, width=40, gradient=0.08), iterations=300_000).summary
    bare = planned(path, tmp_path / "bare", {"mines": {"pit": {"pushbacks": {"ramp": None}}}}, iterations=300_000)
    lost = bare.objective - figures["objective"]
    assert 0 < figures["ramp_cost"]["objective"] == pytest.approx(lost, rel=0.3)
    assert "What ramps cost" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


@pytest.mark.quick
def test_a_hasty_plan_has_ramps(tmp_path):
    path, mine = write_deep_pit(tmp_path)
    assert planned(path, tmp_path / "run", iterations=3000, threads=1).summary["pushbacks"]["pit"]["ramps"]
    assert not broken_rules(tmp_path / "run", mine)


@pytest.mark.parametrize("moves", [0, 25_000])
def test_a_stopped_run_has_ramps_and_carries_on(tmp_path, whole, moves):
    (unbroken, mine, run), checkpoint = whole, tmp_path / "run" / "checkpoint.npz"
    stopped = planned(run / "study.yaml", tmp_path / "stopped", checkpoint=checkpoint, **stop_after(moves))
    assert stopped.summary["stopped"]
    assert not broken_rules(tmp_path / "stopped", mine)
    resumed = planned(run / "study.yaml", tmp_path / "run", checkpoint=checkpoint, resume=True)
    assert not broken_rules(tmp_path / "run", mine)
    assert resumed.objective > 0.9 * unbroken.objective
    assert read_record(checkpoint)["snapshot"]["best"]["plan"]["pushbacks"]["ramps"]
    again = gpuopt.optimize(gpuopt.load_study(run / "study.yaml"), checkpoint=checkpoint, resume=True, **SETTINGS)
    assert again.summary["pushbacks"] == resumed.summary["pushbacks"]
    assert again.summary.get("ramp_cost") == resumed.summary.get("ramp_cost")


def test_the_same_seed_gives_the_same_roads(tmp_path, whole):
    assert planned(whole[2] / "study.yaml", tmp_path / "run").objective == whole[0].objective


def test_a_start_is_never_worsened_and_one_with_no_ramps_gets_them(tmp_path, whole):
    result, mine, run = whole
    assert planned(run / "study.yaml", tmp_path / "a", start=run, seed=1, **HASTY).objective >= result.objective * (
        1 - 1e-6
    )
    bare = {"mines": {"pit": {"pushbacks": {"ramp": None}}}}
    planned(run.parent / "study.yaml", tmp_path / "bare", bare, start=run, **HASTY)
    assert not (tmp_path / "bare" / "pushbacks" / "ramps.csv").exists()
    planned(run / "study.yaml", tmp_path / "b", start=tmp_path / "bare", **HASTY)
    assert not broken_rules(tmp_path / "b", mine)


def test_cut_and_fill_count_only_for_the_phases_that_they_were_made_in(tmp_path):
    path, _ = write_deep_pit(tmp_path, "own phases")
    first = planned(path, run := tmp_path / "run", **HASTY)
    assert first.schedule["pushback"] != first.schedule["phase"]
    assert planned(path, tmp_path / "again", start=run, seed=1, **HASTY).objective >= first.objective * (1 - 1e-6)

    def with_phases(name, pushback):
        rows = zip(*(first.schedule[axis].to_pylist() for axis in "xyz"), pushback, strict=True)
        (tmp_path / name).write_text(delimited([(*"xyz", "phase"), *(row for row in rows if row[3])]))
        return {"mines": {"pit": {"pushbacks": {"blocks": str(tmp_path / name)}}}}

    joined = with_phases("joined.csv", [each and 20 for each in first.schedule["phase"].to_pylist()])
    with pytest.raises(gpuopt.GpuoptError, match="the study's column puts this block in another pushback"):
        gpuopt.evaluate(gpuopt.load_study(path, joined), run)
    later = planned(path, tmp_path / "later", joined, start=run, **HASTY)
    assert set(later.schedule["pushback"].to_pylist()) == {20, None}
    as_cut = with_phases("as_cut.csv", first.schedule["pushback"].to_pylist())
    assert gpuopt.evaluate(gpuopt.load_study(path, as_cut), run).objective == pytest.approx(first.objective)


@pytest.mark.parametrize("place", [(170, 5), (5, 160)])
def test_the_ramps_come_out_towards_a_fixed_exit(tmp_path, whole, place):
    (_, mine, run), wanted = whole, on_the_map([(*place, 0)], 25)[0, :2]
    planned(run / "study.yaml", tmp_path / "run", with_ramp(mine, exit=wanted.tolist()), start=run)
    pit = ramp_checker.Pit(tmp_path / "run", mine)
    assert not broken_rules(tmp_path / "run", mine)
    for (pushback, _), points in (each for each in pit.lines.items() if each[0][1] == 1):
        nearest = np.hypot(*(pit.centres[pit.pushback <= pushback, :2] - place).T).min()
        assert np.hypot(*(points[0, :2] - place)) < nearest + 60


@pytest.mark.parametrize("file", ["ramps.csv", "pit_ramps.dxf"])
def test_a_design_and_its_ramps_can_be_given_back(tmp_path, whole, file):
    result, _, run = whole
    own = {"column": "pushback", "blocks": str(run / "pushbacks" / "design.csv")}
    own["ramp"] = {"centre_lines": str(run / "pushbacks" / file), "keep_phases": True}
    again = planned(run / "study.yaml", tmp_path / "run", {"mines": {"pit": {"pushbacks": own}}}, start=run)
    for name in ("design.csv", "ramps.csv"):
        assert (tmp_path / "run" / "pushbacks" / name).read_text() == (run / "pushbacks" / name).read_text()
    assert again.objective >= result.objective * (1 - 1e-6)
    assert not again.summary["warnings"]


@pytest.mark.parametrize("feature", ["plain", "own phases"])
@pytest.mark.parametrize("kind", ["csv", "dxf"])
def test_the_walls_make_room_for_a_line_that_the_planner_drew(tmp_path, kind, feature):
    """It is drawn upwards, with few points, and stops short of the lower benches."""
    turn, number = np.linspace(0, 2, 9), 20 if feature == "own phases" else 2
    radius = 125 - 12 * turn
    line = np.column_stack([165 + radius * np.cos(turn - 1.5), 150 + radius * np.sin(turn - 1.5), 99 - 14 * turn])
    drawn = on_the_map(line, 0)[::-1]
    (tmp_path / "road.csv").write_text(delimited([("Pushback", *"XYZ"), *((number, *point) for point in drawn)]))
    (document := ezdxf.new()).modelspace().add_polyline3d(drawn, dxfattribs={"layer": f"Pushback {number} ramp"})
    document.saveas(tmp_path / "road.dxf")
    path, mine = write_deep_pit(tmp_path, feature)
    planned(path, tmp_path / "run", with_ramp(mine, centre_lines=f"road.{kind}"))
    found = ramp_checker.read_lines(tmp_path / "run")[number, 1]
    assert np.abs(found[:, None] - drawn).max(axis=2).min(axis=0) == pytest.approx(0, abs=1e-6)
    assert not broken_rules(tmp_path / "run", mine)


@pytest.mark.parametrize(
    ("feature", "keys", "message"),
    [
        ("own phases", {"keep_phases": True}, r"fits pushback \d+.*drop 'keep_phases'"),
        ("own phases", {"width": 150, "gradient": 0.02, "last_benches": 0}, r"fits pushback \d+.*Lower 'width'"),
        ("plain", {"width": 150, "gradient": 0.02, "last_benches": 0}, r"fits pushback \d+.*Lower 'width'"),
    ],
)
def test_a_ramp_that_cannot_fit_is_refused(tmp_path, feature, keys, message):
    path, mine = write_deep_pit(tmp_path, feature)
    with pytest.raises(gpuopt.GpuoptError, match=message):
        planned(path, tmp_path / "run", with_ramp(mine, **keys), **HASTY)


def test_two_mines_under_a_surface_with_the_rule_and_held_out_scenarios(tmp_path):
    corners = on_the_map([(-10, -10, 100), (350, -10, 92), (350, 310, 80), (-10, 310, 88)], 0)
    (tmp_path / "ground.csv").write_text(delimited([tuple("xyz"), *corners]))
    path, mine = write_deep_pit(tmp_path, realizations=2, held_out=1)
    other = mine | {"topography": "ground.csv", "pushbacks": RULES | {"count": 2, "ramp": RAMP | {"width": 9}}}
    more = HAULAGE | {"operation": "rule", "mines": {"hill": other}}
    result = planned(
        path,
        tmp_path / "run",
        more | {"quantities": {"hauling": {"value": "pit.minutes + hill.minutes", "price": -0.1}}},
    )
    assert not broken_rules(tmp_path / "run", mine)
    assert all(each["ramps"] and each["served"] >= 0.97 for each in result.summary["pushbacks"].values())
    study = gpuopt.load_study(tmp_path / "run" / "study.yaml")
    for again in (
        gpuopt.operate(study, tmp_path / "run", backend="cpu"),
        gpuopt.evaluate(study, tmp_path / "run", backend="cpu"),
    ):
        assert again.objective == pytest.approx(result.objective)
        assert again.summary["held_out"]["objective"] == pytest.approx(result.summary["held_out"]["objective"])


def test_what_is_left_after_two_advances_keeps_its_value_and_its_roads(tmp_path, whole):
    result, _, run = whole
    rest = advanced(result, run, tmp_path / "next", 1, 0)
    last = advanced(rest, tmp_path / "next", tmp_path / "last", 2, 0)
    again = planned(tmp_path / "last" / "study.yaml", tmp_path / "again", start=tmp_path / "last", **HASTY)
    assert again.objective >= last.objective * (1 - 1e-6)
    assert (tmp_path / "again" / "pushbacks" / "ramps.csv").read_text() == (run / "pushbacks" / "ramps.csv").read_text()


def test_an_advance_takes_a_newer_model_and_a_survey(tmp_path, whole):
    (tmp_path / "newer").mkdir()
    write_deep_pit(tmp_path / "newer", "rotated", seed=5)
    ground = {"blocks": tmp_path / "newer" / "blocks.csv", "surface": whole[2] / "surfaces" / "pit_1.xyz"}
    rest = gpuopt.advance(whole[2], tmp_path / "next", after=2, backend="cpu", **ground)
    again = gpuopt.evaluate(gpuopt.load_study(tmp_path / "next" / "study.yaml"), tmp_path / "next", backend="cpu")
    assert again.objective == pytest.approx(rest.objective)
    assert again.summary["pushbacks"]["pit"]["ramps"] == whole[0].summary["pushbacks"]["pit"]["ramps"]


def test_a_sweep_over_the_gradient(tmp_path):
    _, mine = write_deep_pit(tmp_path)
    swept = "study.mines.pit.pushbacks.ramp.gradient=0.08,0.2"
    done = command(tmp_path, "-m", "study_file=study.yaml", "++" + swept, "iterations=10000", "threads=2", "out=sweep")
    assert done.returncode == 0, done.stderr
    for job, gradient in enumerate((0.08, 0.2)):
        assert not broken_rules(
            tmp_path / "sweep" / str(job), mine | {"pushbacks": RULES | {"ramp": RAMP | {"gradient": gradient}}}
        )
        ramp = summary(tmp_path / "sweep" / str(job))["pushbacks"]["pit"]["ramps"][0]
        assert gradient / 2 < (ramp["top"] - ramp["bottom"]) / ramp["length"] <= gradient
