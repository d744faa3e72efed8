"""A destination per block, and MineLib's PCPSP."""

import gzip
from pathlib import Path

import pytest

import gpuopt
from tests.helpers import ROOT
from tests.helpers.studies import TINY_PLAN_VALUE, write_pcpsp, write_tiny

pytestmark = pytest.mark.slow

PER_BLOCK = "study.yaml", "to: [mill, pile]}", "to: [mill, pile], clusters: blocks}"


@pytest.mark.quick
def test_a_policy_names_a_block_by_its_row(tmp_path, backend):
    study = gpuopt.load_study(write_tiny(tmp_path, PER_BLOCK, ("plan/policy.csv", "ore,0", "ore,3")))
    assert gpuopt.evaluate(study, tmp_path / "plan", backend=backend).objective == pytest.approx(TINY_PLAN_VALUE)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([PER_BLOCK], "cluster 3 of ore in pit is mined in period 2 and has no destination"),
        ([PER_BLOCK, ("plan/policy.csv", "ore,0", "ore,4")], "data row 3: cluster is 4"),
        (
            [(*PER_BLOCK[:2], "to: [mill], clusters: block}")],
            "clusters: found 'block'. Write a whole number from 1, or",
        ),
    ],
)
def test_faults(tmp_path, edits, message):
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.evaluate(gpuopt.load_study(write_tiny(tmp_path, *edits)), tmp_path / "plan", backend="numpy")


def test_pcpsp_with_lower_and_interval_limits(tmp_path, backend):
    study = gpuopt.load_study(write_pcpsp(tmp_path))
    result = gpuopt.optimize(study, iterations=10_000, backend=backend)
    assert result.objective == pytest.approx(-4 + 9 / 1.25)
    result.save(tmp_path / "run")
    assert {"1 1 0 1.000000", "3 1 1 1.000000"} <= set((tmp_path / "run" / "solution.sol").read_text().splitlines())
    for plan in ("run", "run/solution.sol"):
        assert gpuopt.evaluate(study, tmp_path / plan, backend=backend).objective == pytest.approx(result.objective)


def test_a_solution_may_split_a_block_between_destinations(tmp_path):
    study = gpuopt.load_study(write_pcpsp(tmp_path))
    (tmp_path / "split.sol").write_text("0 0 0 0.5\n0 1 0 0.5\n1 0 0 0.5\n1 1 0 0.5\n2 0 1 0.99998\n3 1 1 1\n")
    result = gpuopt.evaluate(study, tmp_path / "split.sol")
    assert result.objective == pytest.approx(-5 + (10 - 0.99998) / 1.25)
    result.save(tmp_path / "run")
    for plan in ("run", "run/solution.sol"):
        assert gpuopt.evaluate(study, tmp_path / plan).objective == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NGENERAL_SIDE_CONSTRAINTS: 0", "NGENERAL_SIDE_CONSTRAINTS: 1", "line 7: general side constraints"),
        ("TYPE: PCPSP", "TYPE: CPIT", "line 2: the TYPE is not PCPSP"),
        ("3 -1 10", "3 10", "Write 'block value value'"),
        ("3 1 1 1", "3 2 1 1", "there is no destination 2"),
    ],
)
def test_faulty_pcpsp(tmp_path, old, new, message):
    path = write_pcpsp(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.load_study(path)


@pytest.mark.parametrize(("name", "value"), [("newman1", 23_658_230), ("kd", 406_871_207), ("zuck_small", 872_372_967)])
def test_published_solutions(public_data, name, value):
    folder = public_data / "minelib" / name
    result = gpuopt.evaluate(gpuopt.load_study(folder / f"{name}.pcpsp"), folder / f"{name}_pcpsp.sol", backend="numpy")
    assert result.objective == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("path", sorted(ROOT.glob("bench/records/*.gz")), ids=lambda p: p.stem)
def test_a_record_keeps_the_constraints_and_is_worth_what_its_name_says(tmp_path, public_data, path):
    (solution := tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    instance, value = solution.stem.split("-")
    study = gpuopt.load_study(public_data / "minelib" / Path(instance).stem / instance)
    assert round(gpuopt.evaluate(study, solution, backend="numpy").objective) == int(value)
