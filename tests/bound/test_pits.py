import csv
import json

import numpy as np
import pytest

import gpuopt
from gpuopt.bound.pits import nested_pits
from gpuopt.problem.problem import build_problem
from tests.helpers.commands import command
from tests.helpers.studies import CONFORMANCE, load_problem, slopes_hold, write_minelib, write_random, write_tiny


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_tiny_pit_pays_from_a_fifth_of_its_revenue(tmp_path):
    """Its revenue is 2,000 and its cost 400. At a factor of 0.2 it breaks even, and the smaller pit is taken."""
    write_tiny(tmp_path)
    run = command(tmp_path, "task=pit", "study_file=study.yaml", "out=run", "revenue_factors=[0.19,0.21,2]")
    assert run.returncode == 0, run.stderr
    assert "the ultimate pit" in run.stdout
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["objective"] == pytest.approx(1600)
    pits = [(float(row["revenue_factor"]), int(row["blocks"])) for row in rows(tmp_path / "run" / "pits.csv")]
    assert pits == [(0.19, 0), (0.21, 4), (1, 4), (2, 4)]
    blocks = rows(tmp_path / "run" / "schedule.csv")
    assert [(row["period"], row["revenue_factor"]) for row in blocks] == [("1", "0.21")] * 4
    assert [float(row["value"]) for row in blocks] == pytest.approx([-100, -100, -100, 1900])


def test_ore_that_must_pass_a_stockpile_counts_in_full(tmp_path):
    problem, _ = load_problem(write_tiny(tmp_path, ("study.yaml", "[mill, pile]", "[pile]")))
    assert nested_pits(problem, [], 1).value.sum() == pytest.approx(1600)


def test_a_factor_scales_the_gains_of_a_minelib_instance(tmp_path):
    write_minelib(tmp_path)
    (tmp_path / "tiny.upit").write_text(
        "NAME: tiny\nTYPE: UPIT\nNBLOCKS: 4\nOBJECTIVE_FUNCTION:\n0 -1\n1 -1\n2 -1\n3 10\n"
    )
    for suffix in ("upit", "cpit"):
        pits = nested_pits(load_problem(tmp_path / f"tiny.{suffix}")[0], [0.29, 0.31], 1)
        assert (pits.first_factor.tolist(), pits.value.sum()) == ([0.31] * 4, pytest.approx(7))


@pytest.mark.parametrize("seed", [1, 3])
def test_pits_of_several_mines_keep_their_slopes_and_the_ultimate_is_priced_value_most(tmp_path, seed):
    problem, _ = load_problem(write_random(tmp_path, seed))
    pits = nested_pits(problem, [0.2, 0.3, 0.35, 0.4, 0.5, 0.7, 1.5], 2)
    assert slopes_hold(problem, pits.first_factor)
    assert len(np.unique(pits.first_factor)) > 2
    values = [pits.value[pits.first_factor <= factor].sum() for factor in pits.factors]
    assert max(values) == values[pits.factors.index(1)]


def test_a_non_linear_study_is_told_so(caplog):
    nested_pits(load_problem(CONFORMANCE / "flow-1" / "study.yaml")[0], [], 1)
    assert "a linearization" in caplog.text


@pytest.mark.parametrize(("name", "value"), [("newman1", 26_086_899), ("kd", 652_195_037)])
def test_published_ultimate_pits(public_data, name, value):
    pits = nested_pits(build_problem(gpuopt.load_study(public_data / "minelib" / name / f"{name}.upit")), [], 1)
    assert round(pits.value[pits.first_factor <= 1].sum()) == value
