"""Reserves, with classes, dilution and ore loss; and the planner's own ids."""

import numpy as np
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest

import gpuopt
from tests.helpers.commands import job, summary
from tests.helpers.dated_studies import in_pushbacks, saved, with_every_state
from tests.helpers.outputs import by_period_and_scenario
from tests.helpers.rule_studies import write_complex
from tests.helpers.studies import TINY_BLOCKS, write_tiny

CLASSED = (
    "x,y,z,tonnes,grade,class,name\n5,5,15,100,0.1,1,007\n"
    '15,5,15,100,0.1,2,"a,""b"""\n25,5,15,100,0.1,,=1+1\n15,5,5,100,2,3,\n'
)
NAMES = {"1": "Measured", "2": "Indicated", "3": "Inferred"}


def assert_adds_up(run):
    """To the flows and to the summary, in the mean and in the percentiles."""
    rows, totals = (csv.read_csv(run / name).to_pylist() for name in ("reserves.csv", "reserve_totals.csv"))
    arcs = pq.read_table(run / "flows.parquet").to_pylist()
    mines, sent = set(gpuopt.load_study(run / "study.yaml").spec.mines), {}
    for arc in arcs:
        if arc["source"] in mines and arc["set"] == "optimized":
            sent.setdefault((arc["source"], arc["target"], arc["period"], arc["attribute"]), []).append(arc["amount"])
    scenarios = len(summary(run)["npv_by_scenario"])
    for (mine, target, period, attribute), amounts in sent.items():
        own = [row for row in rows if (row["mine"], row["destination"], row["period"]) == (mine, target, period)]
        if attribute in ("tonnes", "cu"):
            assert sum(row[f"total_{attribute}"] for row in own) == pytest.approx(sum(amounts) / scenarios, abs=1e-6)
    for kind in ("ore", "waste"):
        assert sum(r["total_tonnes"] for r in rows if r["kind"] == kind) == pytest.approx(summary(run)["totals"][kind])
    by_destination = [row for row in totals if row["destination"]]
    assert by_destination
    for row in by_destination:
        keys = {"set": "optimized", "target": row["destination"], "attribute": "cu"}
        metal = sum(
            by_period_and_scenario(run / "flows.parquet", "amount", source=mine, **keys).sum(axis=0) for mine in mines
        )
        assert [row[f"total_cu{each}"] for each in ("", "_p10", "_p90")] == pytest.approx(
            [metal.mean(), *np.percentile(metal, [90, 10])]
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_they_add_up_with_two_mines_and_blocks_that_have_their_own_destinations(tmp_path, seed):
    saved(*with_every_state(tmp_path, seed), tmp_path / "run")
    assert_adds_up(tmp_path / "run")


@pytest.mark.slow
def test_they_add_up_by_pushback(tmp_path):
    saved(*in_pushbacks(tmp_path, "merged", 0), tmp_path / "run")
    assert_adds_up(tmp_path / "run")
    mined, rows = (csv.read_csv(tmp_path / "run" / name).to_pylist() for name in ("schedule.csv", "reserves.csv"))
    for number in (1, 2, 3):
        blocks = sum(row["pushback"] == number and row["period"] is not None for row in mined)
        assert sum(row["total_tonnes"] for row in rows if row["pushback"] == number) == pytest.approx(500 * blocks)


@pytest.mark.slow
def test_they_add_up_under_the_operating_rule(tmp_path):
    job(study_file=write_complex(tmp_path), iterations=20_000, out=tmp_path / "run")
    assert (tmp_path / "run/rule.csv").exists()
    assert_adds_up(tmp_path / "run")


def classed(folder, **mine):
    path = write_tiny(folder)
    (folder / "blocks.csv").write_text(CLASSED)
    return gpuopt.load_study(path, {"mines": {"pit": mine}})


def test_by_class_with_the_strip_ratio_and_the_costs(tmp_path):
    study = classed(tmp_path, resource_class={"column": "class", "names": NAMES})
    result = gpuopt.evaluate(study, tmp_path / "plan", backend="numpy")
    rows = [(row["kind"], row["period"], row["class"], row["total_tonnes"]) for row in result.reserves.to_pylist()]
    waste = [("waste", 1, "Measured", 100), ("waste", 1, "Indicated", 100), ("waste", 2, "unclassified", 100)]
    assert sorted(rows) == sorted([("ore", 2, "Inferred", 100), *waste])
    totals = result.summary["totals"]
    assert (totals["strip_ratio"], totals["cost_per_tonne_mined"], totals["cost_per_tonne_of_ore"]) == (3, 1, 4)
    assert totals["products"]["copper"]["cost_per_unit"] == 200
    assert any("Inferred rock may go to the plant" in each for each in result.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("barred", ["inferred", "3"])
def test_a_barred_class_earns_nothing(tmp_path, barred):
    study = classed(tmp_path, resource_class={"column": "class", "names": NAMES, "barred": [barred]})
    result = gpuopt.optimize(study, iterations=5000, backend="cpu")
    assert (result.objective, result.summary["totals"]["ore"]) == (0, 0)
    assert result.bound == pytest.approx(0, abs=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"names": NAMES, "barred": ["Infered"]}, "barred has the unknown class 'Infered'.*Did you mean 'Inferred'"),
        ({"barred": ["Inferred"]}, "barred has the unknown class 'Inferred', which is not in column 'class'"),
        ({"names": {1: "Measured", 2: "Indicated"}}, r"blocks\.csv, data row 4: unknown class '3' in column 'class'"),
        ({"column": "klass"}, "klass"),
    ],
)
def test_an_unknown_class_is_refused(tmp_path, given, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.check(classed(tmp_path, resource_class={"column": "class"} | given))


@pytest.mark.parametrize(
    ("value", "warning"), [("", "gives no block a class"), ("3", "every block is of a barred class")]
)
def test_a_column_that_cannot_be_meant_is_warned_of(tmp_path, value, warning):
    study = classed(tmp_path, resource_class={"column": "class", "names": NAMES, "barred": ["Inferred"]})
    header, *rows = TINY_BLOCKS.splitlines()
    (tmp_path / "blocks.csv").write_text(f"{header},class\n" + "".join(f"{row},{value}\n" for row in rows))
    assert any(warning in each for each in gpuopt.check(study)["warnings"])


@pytest.mark.parametrize(
    ("mine", "tonnes", "metal"),
    [
        ({"dilution": 0.1}, 110, 2),
        ({"ore_loss": 0.05}, 95, 1.9),
        ({"dilution": {"share": 0.2, "fields": {"grade": 0.5}}, "ore_loss": 0.1}, 108, 1.89),
    ],
)
def test_dilution_and_ore_loss_change_the_ore_alone(tmp_path, mine, tonnes, metal):
    study = gpuopt.load_study(write_tiny(tmp_path), {"mines": {"pit": mine}, "quantities": {"mined": {"max": 500}}})
    result = gpuopt.evaluate(study, tmp_path / "plan", backend="numpy")
    (ore,) = (row for row in result.reserves.to_pylist() if row["kind"] == "ore")
    assert (ore["total_tonnes"], ore["total_cu"], result.summary["totals"]["waste"]) == pytest.approx(
        (tonnes, metal, 300)
    )
    assert result.quantities["copper"].sum() == pytest.approx(metal)


def test_ids_come_back_as_text(tmp_path):
    study = classed(tmp_path, id="name")
    (result := gpuopt.evaluate(study, tmp_path / "plan", backend="numpy")).save(tmp_path / "run")
    assert csv.read_csv(tmp_path / "run/schedule.csv")["id"].to_pylist() == ["007", 'a,"b"', "'=1+1", ""]
    assert gpuopt.evaluate(study, tmp_path / "run", backend="numpy").npv == result.npv
