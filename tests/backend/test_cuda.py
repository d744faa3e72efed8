"""The CUDA back end's own behaviour, under the stand-in for CuPy."""

import logging
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.codegen.moves import at_temperature
from gpuopt.backend.codegen.source import kernels_in
from gpuopt.backend.devices.cuda import Cuda, Shape
from gpuopt.backend.devices.device import DeviceFailed
from gpuopt.backend.engine.capacity import bytes_needed
from gpuopt.backend.engine.move_batch import MoveBatch
from gpuopt.problem.clusters import fit_on_cpu
from gpuopt.search.default.solver import DefaultSolver
from gpuopt.search.recourse.choice import program_for
from gpuopt.search.run.swarm import SwarmSettings, fly_swarm
from tests.helpers.engines import ALL_KINDS, stirred_engine
from tests.helpers.studies import TINY_PLAN_VALUE, load_problem, write_random, write_tiny

pytestmark = [pytest.mark.slow, pytest.mark.emulated]


@pytest.fixture
def evaluate(tmp_path, fake_cupy, caplog):
    caplog.set_level(logging.INFO)
    study = gpuopt.load_study(write_tiny(tmp_path))
    return lambda **settings: gpuopt.evaluate(study, tmp_path / "plan", **settings)


def test_a_swarm_step_is_one_evaluation_launch_and_no_upload(tmp_path, fake_cupy):
    engine = stirred_engine(tmp_path, 1, Cuda(0))
    fake_cupy.launches.clear()
    fake_cupy.traffic.clear()
    fly_swarm(engine, 0, SwarmSettings(steps=4), per_scenario=True, spread=1)
    step = ["gpuopt_swarm_evaluate", "gpuopt_swarm_select"]
    assert fake_cupy.launches == ["gpuopt_swarm_scatter", *step, *4 * ["gpuopt_swarm_move", *step]]
    assert not fake_cupy.traffic


def test_host_traffic_does_not_grow_with_the_moves(tmp_path, fake_cupy):
    engine, seen = stirred_engine(tmp_path, 1, Cuda(0)), []
    for moves in (48, 4800):
        tried = engine.mover.tally().tried.sum()
        fake_cupy.traffic.clear()
        engine.mover.anneal(MoveBatch(moves, ALL_KINDS, at_temperature(1e4)))
        engine.scorer.score()
        engine.slots.save_as_best(0)
        seen.append(dict(fake_cupy.traffic))
        assert engine.mover.tally().tried.sum() - tried == moves
    assert seen[0] == seen[1]
    assert seen[0]["bytes"] < 100


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_a_run_allocates_once_what_was_estimated(tmp_path, fake_cupy, evaluate, precision):
    evaluate()  # gets the self-check out of the count
    path = write_tiny(tmp_path, ("study.yaml", "hard: true", "surplus_cost: 50"))
    fake_cupy.allocated.clear()
    result = gpuopt.optimize(gpuopt.load_study(path), iterations=100, precision=precision, backend="cuda")
    assert (result.summary["backend"], result.summary["precision"]) == ("cuda", precision)
    problem, _ = load_problem(path)
    capacity = DefaultSolver().capacity(problem, Cuda(0), precision)
    assert fake_cupy.allocated[0] == bytes_needed(program_for(problem), Cuda(0), precision, capacity)


def test_chains_fill_the_gpu_as_far_as_memory_allows(tmp_path, fake_cupy):
    problem, _ = load_problem(write_random(tmp_path, 2))
    fake_cupy.devices[0]["multiProcessorCount"] = 120
    roomy = DefaultSolver().capacity(problem, Cuda(0), "float32")
    assert roomy.chains * roomy.candidates > 0.9 * Cuda(0).teams(problem.scenarios) == 0.9 * 240
    fake_cupy.free_memory = bytes_needed(program_for(problem), Cuda(0), "float32", roomy) // 2
    tight = DefaultSolver().capacity(problem, Cuda(0), "float32")
    assert 1 < tight.chains < roomy.chains
    assert bytes_needed(program_for(problem), Cuda(0), "float32", tight) < fake_cupy.free_memory


@pytest.mark.parametrize("width", [1, 4, 32])
@pytest.mark.parametrize("tasks", [1, 33, 1729, 1_000_000])
@pytest.mark.quick
def test_launches_take_every_task_once_and_a_few_waves_each(tasks, width):
    shape, done = Shape(108, 2048), 0
    for blocks, threads, first, count in shape.grids(tasks, width):
        assert (first, threads % width) == (done, 0)
        assert (blocks - 1) * threads < count * width <= blocks * threads <= 8 * 108 * 512
        done += count
    assert done == tasks


def test_a_numbered_device_holds_everything(fake_cupy, evaluate, caplog):
    fake_cupy.devices *= 2
    assert evaluate(device=1).objective == pytest.approx(TINY_PLAN_VALUE)
    assert list(fake_cupy.allocated) == [1]
    assert fake_cupy.current_device == 0
    assert "Using GPU 1 (Emulated): it passed the self-check" in caplog.text
    with pytest.raises(gpuopt.GpuoptError, match=r"there is no device 2\. Use a device from 0 to 1"):
        evaluate(backend="cuda", device=2)


def test_auto_passes_over_a_gpu_that_cannot_serve(fake_cupy, evaluate, caplog):
    fake_cupy.devices.insert(0, {**fake_cupy.devices[0], "major": 6})
    assert evaluate().summary["backend"] == "cuda"
    assert "Using GPU 1" in caplog.text


def test_the_self_check_runs_once(fake_cupy, evaluate, tmp_path):
    fake_cupy.devices[0]["name"] = str(tmp_path).encode()
    sources = []
    fake_cupy.edit_source = lambda source: sources.append(source) or source
    evaluate()
    assert set(fake_cupy.launches) == {f"gpuopt_{name}" for source in sources for name in kernels_in(source)}
    fake_cupy.launches.clear()
    evaluate()
    assert fake_cupy.launches == ["gpuopt_clear_totals", "gpuopt_add_slice", "gpuopt_route_totals", "gpuopt_report"]


def _no_driver():
    raise RuntimeError("cudaErrorInsufficientDriver: CUDA driver version is insufficient for CUDA runtime version")


def _miscompute(cupy, patch):
    cupy.devices[0]["name"] = b"Faulty"
    cupy.edit_source = lambda source: source.replace(
        "return value;\n}\nDEVICE bool any", "return 2 * value;\n}\nDEVICE bool any"
    )


FAULTS = {
    "CuPy is not installed. Install gpuopt with its cuda12": lambda _, patch: patch.setitem(sys.modules, "cupy", None),
    "driver is missing or too old": lambda cupy, patch: patch.setattr(cupy.cuda.runtime, "getDeviceCount", _no_driver),
    "no NVIDIA GPU was found": lambda cupy, _: cupy.devices.clear(),
    "has compute capability 6.0": lambda cupy, _: cupy.devices[0].update(major=6),
    "GB to give. Use fewer realizations": lambda cupy, patch: patch.setattr(cupy, "free_memory", 1000),
    "failed the self-check": _miscompute,
}


@pytest.mark.parametrize("message", FAULTS)
def test_cuda_says_what_is_missing_and_auto_falls_back(fake_cupy, evaluate, monkeypatch, caplog, message):
    evaluate()
    FAULTS[message](fake_cupy, monkeypatch)
    fake_cupy.allocated.clear()
    with pytest.raises(gpuopt.GpuoptError, match=f"backend=cuda: .*{message}"):
        evaluate(backend="cuda")
    assert not fake_cupy.allocated or "self-check" in message
    result = evaluate(backend="auto")
    assert (result.summary["backend"], result.objective) == ("cpu", pytest.approx(TINY_PLAN_VALUE))
    assert message in caplog.text.split("Using the CPU")[1]


def test_cuml_clusters_when_the_back_end_is_cuda(tmp_path, fake_cupy, monkeypatch):
    fitted = []

    class KMeans:
        """Some of the keyword-only arguments of cuML 26.10."""

        def __init__(
            self, *, n_clusters=8, random_state=None, init="scalable-k-means++", n_init="auto", output_type=None
        ):
            assert (init, n_init, output_type) == ("k-means++", 1, "numpy")
            self.n_clusters = n_clusters

        def fit(self, X):
            fitted.append(self.n_clusters)
            self.cluster_centers_ = fit_on_cpu(X, self.n_clusters).astype(np.float32)
            return self

    monkeypatch.setitem(sys.modules, "cuml.cluster", SimpleNamespace(KMeans=KMeans))
    study = gpuopt.load_study(write_random(tmp_path, 0))
    gpuopt.optimize(study, iterations=100, backend="cpu")
    assert fitted == []
    gpuopt.optimize(study, iterations=100, backend="cuda")
    assert fitted == [2, 4]


def test_cuml_does_not_keep_cupys_allocator(fake_cupy, monkeypatch):
    class Importing:
        def __getattr__(self, name):
            fake_cupy.cuda.set_allocator("cuML's")
            return object

    monkeypatch.setitem(sys.modules, "cuml.cluster", Importing())
    assert (Cuda(0)._cuml_kmeans, fake_cupy.cuda.get_allocator()) == (object, "pool")


def test_a_kernel_of_cupys_own_that_does_not_compile_is_a_failure_of_the_device(fake_cupy, monkeypatch):
    def refuse(*_):
        raise fake_cupy.cuda.compiler.CompileException("no headers")

    monkeypatch.setattr(fake_cupy, "copyto", refuse)
    with pytest.raises(DeviceFailed, match="no headers"):
        Cuda(0).copy(None, None)


def test_a_start_keeps_its_clusters_and_its_policy_whatever_k_means_finds_next(
    tmp_path, fake_cupy, monkeypatch, caplog
):
    caplog.set_level(logging.INFO)
    random = np.random.default_rng(0)
    monkeypatch.setattr(
        Cuda, "fit_clusters", lambda _, points, clusters: random.choice(points, clusters, replace=False)
    )
    path, hasty = write_random(tmp_path, 0), {"iterations": 1, "backend": "cuda"}
    first = gpuopt.optimize(gpuopt.load_study(path), iterations=3000, backend="cuda")
    first.save(tmp_path / "first")
    second = gpuopt.optimize(gpuopt.load_study(path), start=tmp_path / "first", **hasty)
    second.save(tmp_path / "second")
    assert second.objective >= first.objective * (1 - 1e-9)
    assert (tmp_path / "second" / "centres.csv").read_text() == (tmp_path / "first" / "centres.csv").read_text()
    assert "Only the start's schedule" not in caplog.text
    finer = gpuopt.load_study(path, {"materials": {"sulphide": {"clusters": 5}}})
    third = gpuopt.optimize(finer, start=tmp_path / "first", **hasty)
    assert len(third._plan.clusterings[0].centres[2].centres) == 5
    assert "Only the start's schedule is used" in caplog.text
