"""The checkpoint's keys, and the checkpoints that each format's first release wrote.

Never make those under stored/ again: they stand for the ones that users have. All are of the study in stored/format-1,
made linear, and results.json has what each run returned when it ended.
"""

import dataclasses
import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuopt
from gpuopt.plans.plan import Plan
from gpuopt.problem.problem import build_problem
from gpuopt.search.solvers import choose_solver
from gpuopt.storage.checkpoint.checkpoint import FORMAT, Checkpoint, read_record
from gpuopt.storage.checkpoint.keys import KINDS
from tests.helpers import DATA
from tests.helpers.searches import LINEAR, QUICK_PAPER, place_in

STORED = DATA / "stored"
PAPER = QUICK_PAPER | {"first_scenarios": 2, "scenario_step": 2}
MOMENTS = ["before-the-start", "in-the-relaxation", "in-a-cooling", "finished", "paper"]

each_format = pytest.mark.parametrize("number", range(1, FORMAT + 1))


@pytest.fixture
def study():
    return gpuopt.load_study(STORED / "format-1" / "study.yaml", LINEAR)


def stored(number, moment, folder):
    """A copy of the checkpoint, its run's solver, and its run's result."""
    source = STORED / f"checkpoints-{number}"
    path = Path(shutil.copy(source / f"{moment}.npz", folder))
    return path, PAPER if moment == "paper" else "default", json.loads((source / "results.json").read_text())[moment]


@each_format
@pytest.mark.parametrize("moment", MOMENTS)
@pytest.mark.slow
def test_a_stored_search_carries_on(tmp_path, study, number, moment):
    path, solver, then = stored(number, moment, tmp_path)
    place, seen = place_in(path), []
    settings = {"iterations": 20_000 if moment == "paper" else 60_000, "solver": solver, "backend": "cpu"}
    result = gpuopt.optimize(study, checkpoint=path, resume=True, on_progress=seen.append, **settings)
    assert seen[0].moves >= place["moves"]
    assert seen[0].seconds >= place["seconds"]
    assert result.summary["moves"] > 0.9 * settings["iterations"]
    assert result.objective > then["objective"]
    if moment == "paper":
        assert result.summary["scenario_steps"][0] == [2, place["solver"]["scenario_steps"][0]["objective"]]
    elif moment == "in-a-cooling":
        assert result.objective < result.bound == then["bound"]
    else:  # with more moves, its bound must be no worse than that of the shortest finished run
        assert result.objective < result.bound <= stored(number, "finished", tmp_path)[2]["bound"]


@each_format
def test_a_stored_finished_search_is_only_read_back(tmp_path, study, number):
    path, _, then = stored(number, "finished", tmp_path)
    before = path.read_bytes()
    result = gpuopt.optimize(study, checkpoint=path, resume=True, iterations=1000, backend="cpu")
    assert result.objective < result.bound
    assert (result.objective, result.bound) == (pytest.approx(then["objective"], rel=1e-9), then["bound"])
    assert path.read_bytes() == before


@each_format
@pytest.mark.parametrize("moment", MOMENTS)
def test_reading_and_writing_again_keeps_every_value(tmp_path, study, number, moment):
    path, solver, _ = stored(number, moment, tmp_path)
    before, file = read_record(path), Checkpoint(path, build_problem(study), choose_solver(solver), seed=0)
    file.write(file.read())
    np.testing.assert_equal(read_record(path), before)


@pytest.mark.parametrize("moment", ["in-the-relaxation", "in-a-cooling", "paper"])
def test_the_migration_keeps_every_number_of_format_1(moment):
    def leaves(value):
        if isinstance(value, dict | list):
            return [leaf for each in (value.values() if isinstance(value, dict) else value) for leaf in leaves(each)]
        if isinstance(value, np.ndarray):
            return [value.tobytes()]
        return [value] if isinstance(value, int | float) and np.isfinite(float(value)) else []

    path = STORED / "checkpoints-1" / f"{moment}.npz"
    with np.load(path) as arrays:
        old = json.loads(arrays["state"].tobytes(), object_hook=lambda d: arrays[d["$array"]] if "$array" in d else d)
    assert old.pop("format") == 1
    assert Counter(leaves(old)) <= Counter(leaves(read_record(path)))


@pytest.mark.parametrize("kind", KINDS)
def test_every_field_of_the_state_has_a_key(kind):
    state, attributes = KINDS[kind]
    # A search never splits blocks, and a rule's decisions follow from it.
    left_out = {"clusterings", "fractions", "diversions", "shadow_prices"} if state is Plan else set()
    assert sorted(attributes.values()) == sorted({field.name for field in dataclasses.fields(state)} - left_out)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('"format": 2', '"format": 4'), "of format 4, and this gpuopt reads 3. Upgrade"),
        (('"format": 2', '"format": 0'), "it is damaged"),
        (('"moves_left"', '"moves"'), "it is damaged"),
        (('"$kind": "sizes"', '"$kind": "os.system"'), "it is damaged"),
    ],
)
def test_a_later_format_and_a_missing_key_are_refused(tmp_path, study, edit, message):
    path, _, _ = stored(2, "in-a-cooling", tmp_path)
    with np.load(path) as archive:
        arrays = dict(archive)
    text = arrays["state"].tobytes().decode().replace(*edit)
    np.savez(path, **arrays | {"state": np.frombuffer(text.encode(), np.uint8)})
    with pytest.raises(gpuopt.GpuoptError, match=message):
        gpuopt.optimize(study, checkpoint=path, resume=True, iterations=60_000, backend="cpu")
