"""`backend=auto` takes the faster back end, and goes on with the CPU when the GPU fails."""

import logging

import pytest

import gpuopt
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Cuda
from gpuopt.hardware import searching
from gpuopt.hardware.self_check import check_on_first_use
from gpuopt.hardware.throughput import moves_per_second
from gpuopt.loading.study import holding_out
from gpuopt.search.solvers import choose_solver
from tests.helpers.emulator.cupy_stand_in import DeviceArray
from tests.helpers.pushback_studies import write_pit
from tests.helpers.rule_studies import write_complex
from tests.helpers.studies import load_problem, write_random

pytestmark = [pytest.mark.slow, pytest.mark.emulated]


@pytest.fixture
def study(tmp_path, fake_cupy, caplog):
    caplog.set_level(logging.INFO)
    fake_cupy.devices[0]["name"] = tmp_path.name.encode()  # so that nothing is remembered of it
    return gpuopt.load_study(write_random(tmp_path, 0))


@pytest.fixture
def faster_gpu(monkeypatch):
    monkeypatch.setattr(searching, "moves_per_second", lambda *given: 1000 if given[-1].is_host else 5000)


def test_auto_times_both_once_and_says_what_it_chose(study, tmp_path, faster_gpu, monkeypatch, caplog):
    assert gpuopt.optimize(study, iterations=100).summary["backend"] == "cuda"
    assert "it made 5,000 moves a second on this study, and the CPU" in caplog.text
    monkeypatch.setattr(searching, "moves_per_second", lambda *given: 9000 if given[-1].is_host else 5000)
    dearer = gpuopt.load_study(tmp_path / "study.yaml", {"quantities": {"feed": {"price": -10}}})
    assert gpuopt.optimize(dearer, iterations=100).summary["backend"] == "cuda"
    assert caplog.text.count("Timing GPU 0") == 1
    assert gpuopt.optimize(study, iterations=100, solver="paper").summary["backend"] == "cpu"
    assert "5,000. backend=cuda would use that" in caplog.text.split("Using the CPU")[1]


def test_a_named_back_end_is_not_timed(study, caplog):
    assert gpuopt.optimize(study, iterations=100, backend="cuda").summary["backend"] == "cuda"
    assert "Timing" not in caplog.text


@pytest.mark.parametrize(
    ("write", "solver"),
    [
        (lambda folder: write_random(folder, 2), "default"),
        (lambda folder: write_random(folder, 2), "paper"),
        (lambda folder: write_pit(folder)[0], "default"),
        (write_complex, "default"),
    ],
    ids=["blocks", "paper", "pushbacks", "rule"],
)
def test_the_timed_steps_make_moves_on_either_back_end(tmp_path, fake_cupy, write, solver):
    problem, clusterings = load_problem(write(tmp_path))
    for device in (Cpu(), Cuda(0)):
        assert moves_per_second(problem, clusterings, choose_solver(solver), "float32", device) > 0
    assert any(name.startswith("gpuopt_price_") for name in fake_cupy.launches)


def test_a_failed_compile_leaves_the_study_to_the_cpu(study, fake_cupy, caplog):
    fake_cupy.edit_source = lambda source: (
        source + "broken" * ("HAS_PUSHBACKS = 0" in source and "by_policy.cuh" in source)
    )
    result = gpuopt.optimize(study, iterations=3000)
    assert "NVRTC did not compile" in caplog.text.split("Using the CPU")[1]
    assert result.objective == gpuopt.optimize(study, iterations=3000, backend="cpu").objective


def fail_after(monkeypatch, moves, names):
    """Returns the progress that a search reports, and the arguments that make these calls fail after so many moves."""
    seen = []

    def refuse(*_, **__):
        raise MemoryError("out of memory")

    def on_progress(progress):
        seen.append(progress)
        for owner, name in names if progress.moves >= moves else ():
            monkeypatch.setattr(owner, name, refuse)

    return seen, {"on_progress": on_progress, "iterations": 10 * moves}


@pytest.mark.parametrize("is_readable", [True, False])
def test_the_cpu_goes_on_from_where_the_gpu_failed(study, fake_cupy, faster_gpu, monkeypatch, caplog, is_readable):
    failing = [(DeviceArray, "set")] + [(DeviceArray, "get")] * (not is_readable)
    seen, arguments = fail_after(monkeypatch, 2000, failing)
    result = gpuopt.optimize(study, save_every=30 if is_readable else 1e-9, **arguments)
    assert "ran out of memory" in caplog.text.split("Using the CPU")[1]
    assert result.summary["backend"] == "cpu"
    moves, objectives = [each.moves for each in seen], [each.objective for each in seen if each.objective]
    assert moves == sorted(moves)
    assert result.objective >= max(objectives) * (1 - 1e-6)


@pytest.mark.parametrize("write", [lambda folder: write_random(folder, 2), lambda folder: write_pit(folder)[0]])
def test_narrow_work_leaves_the_gpu(tmp_path, fake_cupy, write):
    """The finish, the held-out realizations and the candidate designs, which begin after 16% of the budget."""
    study, launches = holding_out(gpuopt.load_study(write(tmp_path)), 1), []
    until = 0.5 if study.spec.has_pushbacks else 1
    check_on_first_use(Cuda(0))
    fake_cupy.launches.clear()

    def on_progress(progress):
        launches.extend([len(fake_cupy.launches)] * (progress.done >= until))

    result = gpuopt.optimize(study, iterations=4000, backend="cuda", on_progress=on_progress)
    assert result.summary["held_out"]
    assert "gpuopt_swarm_evaluate" not in fake_cupy.launches
    assert launches[-1] == len(fake_cupy.launches) > 0
    assert launches[0] == launches[-1] or not study.spec.has_pushbacks


def test_the_free_plan_is_kept_when_the_candidates_find_no_room(
    tmp_path, study, fake_cupy, faster_gpu, monkeypatch, caplog
):
    (tmp_path / "pit").mkdir()
    rooms = iter([0, 0])  # the CPU has none either, when the search first asks for it
    monkeypatch.setattr(Cpu, "free_bytes", lambda _: next(rooms, 1e10))
    seen, arguments = fail_after(monkeypatch, 500, [(fake_cupy, "zeros")])
    result = gpuopt.optimize(gpuopt.load_study(write_pit(tmp_path / "pit")[0]), **arguments)
    assert "ran out of memory" in caplog.text.split("Using the CPU")[1]
    assert [each.moves for each in seen] == sorted(each.moves for each in seen)
    assert 0 < result.objective <= result.summary["free_objective"]


def test_cuda_stops_with_the_cause_and_its_checkpoint_resumes(study, tmp_path, fake_cupy, monkeypatch):
    seen, arguments = fail_after(monkeypatch, 2000, [(DeviceArray, "set")])
    arguments |= {"checkpoint": tmp_path / "run" / "checkpoint.npz", "save_every": 30}
    with pytest.raises(gpuopt.GpuoptError, match=r"backend=cuda: .*ran out of memory"):
        gpuopt.optimize(study, backend="cuda", **arguments)
    before = seen[-1].moves
    seen.clear()
    gpuopt.optimize(study, backend="cpu", resume=True, **arguments)
    assert seen[0].moves >= before >= 2000
