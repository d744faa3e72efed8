"""Compiling a study's kernels for a named GPU architecture, as CuPy would, with no GPU present."""

import re
from dataclasses import dataclass

from gpuopt import GpuoptError, Study
from gpuopt.backend.cuda import NVRTC_OPTIONS, cuda_target
from gpuopt.backend.flow import FlowGraph
from gpuopt.backend.source import kernel_source
from gpuopt.model.network import build_network
from gpuopt.study.calendar import Calendar

ARCHITECTURES = (75, 80, 89, 90, 120)
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Resources:
    """Per thread, but for shared memory, which is per block. Sizes are in bytes."""

    registers: int
    spills: int  # stores and loads
    stack: int
    shared: int


def compile_for(study: Study, precision: str, architecture: int) -> dict[str, Resources]:
    """Each kernel's resources, as ptxas reports them."""
    from cupy.cuda import nvrtc

    spec = study.spec
    source = kernel_source(FlowGraph(spec, Calendar(spec), build_network(spec)), cuda_target(precision))
    options = [*NVRTC_OPTIONS, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    if tuple(nvrtc.getVersion()) >= (12, 9):
        options.append("--no-cache")  # a cached build has no report
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, options)
        log = nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        raise GpuoptError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)

    def figure(report: str, pattern: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {pattern}", report)))

    parts = re.split(r"Compiling entry function 'gpuopt_(\w+)'", log)[1:]
    patterns = ("registers", "bytes spill", "bytes stack frame", "bytes smem")
    return {
        name: Resources(*(figure(report, pattern) for pattern in patterns))
        for name, report in zip(parts[::2], parts[1::2], strict=True)
    }
