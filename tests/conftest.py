import os
import platform
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Cuda, count_gpus
from gpuopt.search.recourse.choice import engine_for
from gpuopt.support.errors import GpuoptError
from tests.helpers.emulator.cupy_stand_in import FakeCupy
from tests.helpers.emulator.driver import Driver

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="added to the seed of every search in this process")
    parser.addoption("--stand-in-driver", action="store_true", help="run the gpu tests through real CuPy, with no GPU")


def pytest_configure(config):
    if config.getoption("--stand-in-driver"):
        config.stand_in_driver = Driver().install()


@pytest.fixture(scope="session", autouse=True)
def shifted_seeds(request):
    """A test that passes only without a shift depends on a lucky seed."""
    shift = request.config.getoption("--seed-shift")
    with pytest.MonkeyPatch.context() as patch:
        if shift:
            patch.setattr("gpuopt.search.solve.engine_for", lambda *given: engine_for(*given[:-1], given[-1] + shift))
        yield


@pytest.fixture(autouse=True)
def one_core_for_each_worker(request):
    """Waiting threads spin, so workers must not share cores. Tests that ask for a `device` test the threads."""
    if CORES and (worker := os.environ.get("PYTEST_XDIST_WORKER")):
        own = [CORES[int(worker.removeprefix("gw")) % len(CORES)]]
        os.sched_setaffinity(0, CORES if {"device", "all_cores"} & set(request.fixturenames) else own)
    with threadpool_limits(1):
        yield


@pytest.fixture
def all_cores():
    """For a test of several processes at once."""


@pytest.fixture(scope="session", autouse=True)
def cache_apart_from_the_users(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder  # the workers share it
    with pytest.MonkeyPatch.context() as patch:
        if "GPUOPT_CACHE" not in os.environ:
            patch.setenv("GPUOPT_CACHE", str(folder / "cache"))
        yield


@pytest.fixture
def fake_cupy(monkeypatch):
    """Puts the stand-in where gpuopt imports CuPy from, and hides cuML."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        pytest.skip("the CUDA emulator runs on Linux x86-64 only")
    cupy = FakeCupy()
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setitem(sys.modules, "cuml.cluster", None)
    return cupy


@pytest.fixture(
    params=[
        "cpu",
        pytest.param("emulated", marks=[pytest.mark.emulated, pytest.mark.slow]),
        pytest.param("gpu", marks=pytest.mark.gpu),
    ]
)
def backend(request):
    """The `backend` setting for each way of running the kernels."""
    if request.param == "emulated":
        request.getfixturevalue("fake_cupy")
    elif request.param == "gpu":
        try:
            count_gpus()
        except GpuoptError as reason:
            pytest.skip(str(reason))
    return "cpu" if request.param == "cpu" else "cuda"


@pytest.fixture
def device(backend):
    return Cpu(threads=2) if backend == "cpu" else Cuda(0)


@pytest.fixture
def public_data():
    folder = Path(os.environ.get("GPUOPT_DATA", "absent"))
    if not (folder / "minelib").is_dir():
        pytest.skip("set GPUOPT_DATA to the folder that holds the public minelib/ and babbitt/")
    return folder
