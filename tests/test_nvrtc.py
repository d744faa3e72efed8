"""The kernel source compiles for NVIDIA GPUs. This needs NVRTC, and no GPU."""

from importlib.resources import files

import pytest

import gpuopt
from gpuopt.backend.flow import FlowGraph
from gpuopt.backend.layout import Target
from gpuopt.backend.source import KERNELS, kernel_source
from gpuopt.model.network import build_network
from gpuopt.study.calendar import Calendar

pytestmark = pytest.mark.nvrtc


def test_copper_compiles():
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    spec = gpuopt.load_study(files("gpuopt.conf") / "study" / "copper.yaml").spec
    source = kernel_source(FlowGraph(spec, Calendar(spec), build_network(spec)), Target("cuda", "float32", 32, 8))
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, ["--std=c++17", "--device-as-default-execution-space", "-arch=sm_80"])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    assert all(f"gpuopt_{name}".encode() in nvrtc.getCUBIN(program) for name in KERNELS)
