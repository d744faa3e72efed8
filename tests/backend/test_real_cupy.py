"""Device tests through the real CuPy and NVRTC, over a stand-in for the driver. Each run is a process of its own."""

import os
import platform
import subprocess
import sys
from importlib.util import find_spec

import pytest

from gpuopt.support.cache import cache_folder
from tests.helpers import ROOT

pytestmark = [
    pytest.mark.slow,
    pytest.mark.nvrtc,
    pytest.mark.skipif(not find_spec("cupy") or platform.machine() != "x86_64", reason="needs CuPy, on x86-64"),
]

SHARES = "tests/backend/test_joint_launches.py::test_a_share_of_a_gpu_gives_what_the_whole_does[gpu]"
# With the self-check that the first two begin with, they launch every kernel, and make every kind of copy.
TESTS = {
    "searches": [
        "tests/search/test_solvers.py::test_the_tiny_optimum_sits_on_its_hard_limit[gpu]",
        "tests/pushbacks/test_hauls.py::test_the_kernels_follow_the_design_of_the_plan_that_they_hold[gpu-float32-1e-05]",
    ],
    "joint launches and routing": [
        SHARES,
        "tests/bound/test_routing_on_gpu.py::test_the_gpu_routes_as_the_cpu_does[gpu-2-True]",
    ],
}
FAULTS = {
    "NVRTC did not compile": "cuda.NVRTC_OPTIONS += ('--std=c++03',)",
    "Unsupported type": "cuda._by_value = lambda struct: struct",
    "AssertionError": "cuda.Cuda.download = lambda self, array: array.get()",
}


def device_tests(tests, fault=""):
    program = "import sys, pytest; from gpuopt.backend.devices import cuda\n"
    program += f"{fault}\nsys.exit(pytest.main(sys.argv[1:]))"
    options = ["--stand-in-driver", "-q", "-n0", "-m", "", "-p", "no:cacheprovider"]
    environment = os.environ | {"CUPY_CACHE_DIR": str(cache_folder() / "cupy")}
    command = [sys.executable, "-c", program, *options, *tests]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("tests", TESTS.values(), ids=TESTS)
def test_device_tests_pass(tests):
    run = device_tests(tests)
    assert f"{len(tests)} passed" in run.stdout, run.stdout[-3000:] + run.stderr[-3000:]


@pytest.mark.parametrize("message", FAULTS)
def test_they_fail_on_what_only_the_real_ones_show(message):
    """An option that NVRTC cannot honour, an argument that CuPy cannot pass, and a read from the wrong stream."""
    run = device_tests([SHARES], FAULTS[message])
    assert "1 failed" in run.stdout
    assert message in run.stdout
