"""The kernels compile for NVIDIA GPUs. This needs NVRTC, and no GPU."""

import inspect
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuopt
from bench.gpu.nvrtc import ADDED_BY_CUPY, ARCHITECTURES, compile_for, search_source
from bench.harness.copper import copper_study
from gpuopt.backend.codegen.source import kernels_in
from gpuopt.bound.linear.routing_kernels import Build
from gpuopt.problem.problem import build_problem
from tests.helpers.money_studies import STATES
from tests.helpers.pushback_studies import write_pit
from tests.helpers.rule_studies import SITE_COSTS, write_complex
from tests.helpers.studies import CONFORMANCE, write_minelib

pytestmark = [pytest.mark.slow, pytest.mark.nvrtc]

# The cases of one family differ only in their numbers, and so have one source.
STUDIES = {
    "copper": (lambda _: copper_study(), "float32"),
    "flow": (lambda _: gpuopt.load_study(CONFORMANCE / "flow-1" / "study.yaml"), "float64"),
    "optimum": (lambda _: gpuopt.load_study(CONFORMANCE / "optimum-1" / "study.yaml"), "float32"),
    "pushbacks": (lambda folder: gpuopt.load_study(write_pit(folder)[0]), "float32"),
    "linear rule": (lambda folder: gpuopt.load_study(write_complex(folder)), "float32"),
    "curved rule": (lambda folder: gpuopt.load_study(write_complex(folder, "curved")), "float64"),
    "site costs": (lambda folder: gpuopt.load_study(write_complex(folder), SITE_COSTS), "float32"),
    "taxed": (lambda _: gpuopt.load_study(CONFORMANCE / "taxed-1" / "study.yaml"), "float32"),
    "taxed rule": (lambda folder: gpuopt.load_study(write_complex(folder), STATES), "float32"),
    "money": (lambda _: gpuopt.load_study(CONFORMANCE / "money-1" / "study.yaml"), "float64"),
    "minelib": (lambda folder: gpuopt.load_study(write_minelib(folder)), "float64"),
}


@pytest.fixture(autouse=True)
def cupy():
    return pytest.importorskip("cupy")


def check_builds(source):
    with ThreadPoolExecutor(len(ARCHITECTURES)) as pool:
        for build in pool.map(lambda architecture: compile_for(source, architecture), ARCHITECTURES):
            assert sorted(build) == sorted(kernels_in(source))
            assert all(0 < kernel.registers <= 255 for kernel in build.values())


@pytest.mark.parametrize("name", STUDIES)
def test_every_kernel_compiles_for_every_architecture(tmp_path, name):
    load, precision = STUDIES[name]
    check_builds(search_source(build_problem(load(tmp_path)), precision))


@pytest.mark.parametrize(("element", "states"), [(np.float32, 0), (np.float64, 2)])
@pytest.mark.quick
def test_the_routing_compiles_for_every_architecture(element, states):
    check_builds(Build(np.dtype(element), attributes=5, padded=16, states=states).source("cuda"))


def test_the_options_are_those_that_cupy_adds(cupy):
    assert all(f"'{option}'" in inspect.getsource(cupy.cuda.compiler) for option in ADDED_BY_CUPY)
