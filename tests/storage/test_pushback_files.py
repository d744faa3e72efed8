"""What a run with pushbacks writes, and what it reads: drawings, tables, the report and the planner's own phases."""

import base64
import gzip
import re
import shutil

import ezdxf
import numpy as np
import openpyxl
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest
import yaml

import gpuopt
from gpuopt.api.reading import read_problem
from gpuopt.blocks.grid import turned
from gpuopt.plans import reference
from gpuopt.plans.valued import Valued
from tests.helpers.block_models import delimited
from tests.helpers.commands import job, summary
from tests.helpers.outputs import drawn, pit_boxes
from tests.helpers.pushback_studies import RULES, designed, write_pit

pytestmark = pytest.mark.slow

BLOCK_AREA, BENCH_HEIGHT, ROTATION = 100, 10, 25
DESIGN, BENCHES = "pushbacks/design.csv", "pushbacks/benches.csv"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pushbacks")
    grades = {"report": {"grades": {"Copper": {"value": "100 * cu / tonnes", "unit": "%"}}}}
    problem, _, plan, _, _ = designed(folder, "rotated", overrides=grades)  # a search might choose a single pushback
    gpuopt.Result(Valued(problem, plan, reference.value_plan(problem, plan)), None, {}).save(folder / "made")
    job(task="evaluate", study_file=folder / "made" / "study.yaml", plan=folder / "made", out=folder / "run")
    return folder / "run"


def column(path, name):
    return csv.read_csv(path)[name].fill_null(0).to_numpy()


def area(points):
    x, y = (np.array(points)[:, :2] - points[0][:2]).T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@pytest.mark.parametrize("kind", ["period", "pushback"])
@pytest.mark.quick
def test_the_drawings_pass_the_audit_and_hold_the_blocks(run, kind):
    document, step = ezdxf.readfile(run / "pushbacks" / f"pit_{kind}s.dxf"), column(run / "schedule.csv", kind)
    auditor, space, volumes = document.audit(), document.modelspace(), []
    assert not auditor.has_errors
    assert not auditor.has_fixes
    centroids = np.column_stack([column(run / "schedule.csv", axis) for axis in "xyz"])
    for number in range(1 + (6 if kind == "period" else step.max())):
        faces = space.query(f'3DFACE[layer=="{kind.upper()}_{number}_SURFACE"]')
        triangles = np.array([face.wcs_vertices() for face in faces])
        volumes.append(sum(area(each) * each[:, 2].mean() for each in triangles))
        outlines = space.query(f'LWPOLYLINE[layer=="{kind.upper()}_{number}_BENCHES"]')
        assert all(outline.closed for outline in outlines)
        # A block's centre lies within an odd number of its bench's outlines if it is this step's, and else an even one.
        within = np.zeros(len(step), dtype=int)
        for outline in outlines:
            corners = [ezdxf.math.Vec2(point) for point in outline.get_points("xy")]
            for block in np.flatnonzero(centroids[:, 2] == outline.dxf.elevation + BENCH_HEIGHT / 2):
                within[block] += ezdxf.math.is_point_in_polygon_2d(ezdxf.math.Vec2(centroids[block]), corners) == 1
        np.testing.assert_array_equal(within % 2, (step == number) & (number > 0))
    mined = np.bincount(step, minlength=len(volumes))[1:]
    assert -np.diff(volumes) == pytest.approx(mined * BLOCK_AREA * BENCH_HEIGHT, abs=30)  # corners are rounded to 1 mm
    on_grid = turned(triangles.reshape(-1, 3) - centroids[0], ROTATION)[:, :2] / 10
    assert on_grid % 1 == pytest.approx(0.5, abs=1e-3)


def test_the_bench_table_adds_up_to_the_schedule_and_the_flows(run):
    benches, schedule = csv.read_csv(run / BENCHES), csv.read_csv(run / "schedule.csv").drop_null()
    counted = schedule.group_by(["pushback", "z", "period"]).aggregate([("block", "count")]).to_pylist()
    assert {(r["pushback"], r["z"] - 5, r["period"], r["block_count"], 1000 * r["block_count"]) for r in counted} == {
        (r["pushback"], r["bench"], r["period"], r["blocks"], round(r["tonnage"])) for r in benches.to_pylist()
    }

    def sent(attribute, *targets):
        is_meant = (
            (pc.field("source") == "pit") & pc.field("target").isin(targets) & (pc.field("attribute") == attribute)
        )
        return pc.sum(pq.read_table(run / "flows.parquet").filter(is_meant)["amount"]).as_py() / 3

    ore, waste, grade, strip = (column(run / BENCHES, name) for name in ("ore", "waste", "grade_cu", "strip_ratio"))
    assert [ore.sum(), ore @ grade] == pytest.approx([sent(each, "mill", "pile") for each in ("tonnes", "cu")])
    assert waste.sum() == pytest.approx(sent("tonnes", "dump"))
    assert strip[ore > 0] == pytest.approx(waste[ore > 0] / ore[ore > 0])
    heading, *rows = openpyxl.load_workbook(run / "summary.xlsx")["Benches"].values
    for name, values in (("Ore, tonnes", ore), ("Strip ratio", strip), ("Copper (%)", 100 * grade)):
        assert [row[heading.index(name)] or 0 for row in rows] == pytest.approx(values)


def test_the_report_shows_the_design_its_benches_and_its_shares(run):
    page, figures = run / "report.html", summary(run)
    for share in ("wide_by_pushback", "wide_by_period"):
        assert f">{figures['pushbacks']['pit'][share]:.1%}<" in page.read_text(encoding="utf-8")
    pushback, period, z = (column(run / "schedule.csv", name) for name in ("pushback", "period", "z"))
    lowest = [min(z[(pushback == 2) & (period == t)] - 5, default=np.nan) for t in range(1, 7)]
    np.testing.assert_array_equal(drawn(page, "pit: the lowest bench worked", "Pushback 2"), lowest)
    view = pit_boxes(page)[0]
    box = np.frombuffer(gzip.decompress(base64.b64decode(view["box"])), "<u2")
    assert np.bincount(box)[1:-1].tolist() == np.bincount(pushback)[1:].tolist()


def given_back(run, path, **rules):
    return gpuopt.load_study(
        run / "study.yaml", {"mines": {"pit": {"pushbacks": {"column": "pushback", "blocks": str(path), **rules}}}}
    )


def test_a_design_can_be_edited_and_given_back(run, tmp_path):
    design = csv.read_csv(run / DESIGN)
    assert gpuopt.evaluate(given_back(run, run / DESIGN), run).objective == pytest.approx(summary(run)["objective"])
    merged = design.set_column(5, "pushback", pc.min_element_wise(design["pushback"], 2)).take(
        np.arange(len(design))[::-1]
    )
    csv.write_csv(merged.drop_columns(["mine", "block"]), tmp_path / "edited.csv")
    result = gpuopt.optimize(given_back(run, tmp_path / "edited.csv"), iterations=20_000, threads=2, backend="cpu")
    wanted = np.minimum(column(run / "schedule.csv", "pushback"), 2)
    np.testing.assert_array_equal(result.schedule["pushback"].fill_null(0), wanted)
    result.save(tmp_path / "again")
    assert gpuopt.evaluate(
        gpuopt.load_study(tmp_path / "again" / "study.yaml"), tmp_path / "again"
    ).npv == pytest.approx(result.npv)
    with pytest.raises(gpuopt.GpuoptError, match=r"data row \d+: the study's column puts this block in another"):
        gpuopt.evaluate(given_back(run, tmp_path / "edited.csv"), run)


def test_a_run_keeps_the_design_that_it_reads_and_leaves_no_stale_one(run, tmp_path):
    shutil.copytree(run, tmp_path / "run")
    study, before = given_back(run, tmp_path / "run" / DESIGN), (run / DESIGN).read_text()
    gpuopt.evaluate(study, run).save(tmp_path / "run", overwrite=True)
    assert (tmp_path / "run" / DESIGN).read_text() == before
    free = gpuopt.load_study(run / "study.yaml", {"mines": {"pit": {"pushbacks": None}}})
    gpuopt.evaluate(free, run).save(tmp_path / "run", overwrite=True)
    assert not list((tmp_path / "run" / "pushbacks").iterdir())


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text.replace("pushback", "phase"), "there is no column 'pushback'"),
        (lambda text: text.replace(",x,", ",east,"), "it has no coordinates"),
        (lambda text: text.replace("\npit,", "\nPit,", 1), "data row 1: unknown mine 'Pit'"),
        (lambda text: text.splitlines()[0], "no row has 'pit' in column 'mine'"),
        (lambda text: text + "pit,0,1,2,3,1\n", r"the model has no block at \(1, 2, 3\)"),
        (lambda text: text + text.splitlines()[1], "a duplicate of the block in row 1"),
        (lambda text: text.rstrip() + ".5", "Use a whole number from 0"),
        (lambda text: re.sub(r",\d$", ",0", text, flags=re.MULTILINE), "column 'pushback' has 0 pushbacks"),
        (lambda text: re.sub(r",1$", ",9", text, flags=re.MULTILINE), "the pushbacks are not nested: block"),
    ],
)
def test_a_faulty_design_file_is_refused(run, tmp_path, edit, message):
    (tmp_path / "design.csv").write_text(edit((run / DESIGN).read_text()))
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.check(given_back(run, tmp_path / "design.csv"))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"count": 1}, r"pit has \d pushbacks, and 'count' is 1"),
        ({"benches_per_period": 1}, r"is mined on \d benches in period \d, and benches_per_period is 1"),
        ({"active": 1}, r"2 pushbacks of pit are mined in period \d, and 'active' is 1"),
        ({"width": 50}, r"a floor is not wide: block \d+ of pit at .* lies in no square of 5 by 5"),
        ({"max_lead": 0}, r"pushback \d of pit begins its bench at .* and max_lead is 0"),
    ],
)
def test_evaluate_names_the_constraint_that_a_plan_breaks(run, rules, message):
    with pytest.raises(gpuopt.GpuoptError, match=f"the plan breaks a pushback constraint: .*{message}"):
        gpuopt.evaluate(gpuopt.load_study(run / "study.yaml", {"mines": {"pit": {"pushbacks": rules}}}), run)


def test_a_schedule_with_no_pushbacks_is_refused(run, tmp_path):
    shutil.copytree(run, tmp_path / "run")
    csv.write_csv(csv.read_csv(run / "schedule.csv").drop_columns("pushback"), tmp_path / "run" / "schedule.csv")
    with pytest.raises(gpuopt.GpuoptError, match="there is no column 'pushback'"):
        gpuopt.evaluate(gpuopt.load_study(run / "study.yaml"), tmp_path / "run")


def read_phases(folder, rows, **mine):
    """The phases of blocks that are given as (x, z, phase), in the order of the model's cells."""
    path, _ = write_pit(folder, slope=None, pushbacks={"column": "phase"} | mine.pop("rules", {}), **mine)
    lines = [[10 * x, y, 10 * z, 1, 1, 1, phase] for x, z, phase in rows for y in (0, 10)]
    (folder / "blocks.csv").write_text(delimited([[*"xyz", "cu_1", "cu_2", "cu_3", "phase"], *lines]))
    (deposit,) = read_problem(gpuopt.load_study(path), None).deposits
    return deposit.phases[deposit.grid.cells[:, 1] == 0].tolist()


def test_merged_and_filled_blocks_take_the_first_phase_that_holds_or_needs_them(tmp_path, caplog):
    assert read_phases(tmp_path, [(0, 0, 3), (1, 0, 2), (2, 0, ""), (3, 0, 0)], reblock=[2, 1, 1]) == [2, 0]
    assert "2 merged blocks have rows in several pushbacks" in caplog.text
    rows = [(0, 0, 2), (1, 0, 0), (0, 2, 1), (1, 2, 1)]
    assert read_phases(tmp_path, rows, fill={"fields": {"grade": 0}}) == [2, 0, 2, 0, 1, 1]


@pytest.mark.parametrize(
    ("rows", "rules", "message"),
    [
        (
            [(0, 0, 1), (0, 3, 2)],
            {},
            r"is in pushback 1 but needs block 2 of pit at \(0, 0, 30\), which is in pushback 2",
        ),
        ([(0, 0, 1), (0, 1, "")], {}, "which is outside the design"),
        ([(0, 0, 1), (1, 0, 2), (2, 0, 1)], {"width": 10}, "pushback 1 is not one piece"),
        ([(0, 0, 1), (1, 0, 2)], {"width": 30}, "a width of 30 takes 3 by 3 blocks, and the model is only 2 by 2"),
        ([(0, 0, "A")], {}, "'A' in column 'phase' is not a number"),
    ],
)
@pytest.mark.quick
def test_phases_that_break_a_constraint_are_refused(tmp_path, rows, rules, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        read_phases(tmp_path, rows, rules=rules)


@pytest.mark.parametrize(
    ("mine", "message"),
    [
        ({"pushbacks": {"width": 20}}, "give 'count' to have pushbacks designed, or 'column'"),
        ({"pushbacks": RULES | {"blocks": "design.csv"}}, "Name their 'column' too"),
        ({"pushbacks": RULES | {"min_lead": 3, "max_lead": 2}}, r"'min_lead' \(3\) is above 'max_lead'"),
        ({"pushbacks": RULES | {"widht": 20}}, "width"),
        ({"slope": None}, "give either 'slope' or 'precedence'"),
    ],
)
def test_faulty_keys_are_refused(tmp_path, mine, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.load_study(write_pit(tmp_path, **mine)[0])


@pytest.mark.parametrize(
    ("cells", "proposed"),
    [((40, 36, 8), {"count": 4, "width": 40, "benches_per_period": 12, "active": 3}), ((40, 20, 8), None)],
)
def test_init_proposes_pushbacks_where_there_is_room(tmp_path, cells, proposed):
    points = np.indices(cells).reshape(3, -1).T * 10
    grades = np.exp(-(((points - points.mean(axis=0)) / 90) ** 2).sum(axis=1)).round(3)
    (tmp_path / "blocks.csv").write_text(delimited([[*"xyz", "cu"], *np.column_stack([points, grades])]))
    path = gpuopt.init_study(tmp_path / "blocks.csv", tmp_path / "study.yaml")
    assert yaml.safe_load(path.read_text())["mines"]["pit"].get("pushbacks") == proposed
    assert gpuopt.optimize(gpuopt.load_study(path), iterations=20_000, threads=2, backend="cpu").objective > 0
