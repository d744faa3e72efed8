"""Compiling a study's kernels for a named GPU architecture, as CuPy would, with no GPU present."""

import re
from dataclasses import dataclass

from gpuopt import GpuoptError
from gpuopt.backend.devices.cuda import NVRTC_OPTIONS, cuda_target
from gpuopt.problem.problem import Problem
from gpuopt.search.recourse.choice import program_for

ARCHITECTURES = (75, 80, 89, 90, 120)
ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Resources:
    """Per thread. Sizes are in bytes."""

    registers: int
    spills: int  # stores and loads
    stack: int
    instructions_per_access: float  # to device memory, in its PTX


def search_source(problem: Problem, precision: str) -> str:
    program = program_for(problem)
    return program.source(cuda_target(precision, problem.scenarios))


def compile_for(source: str, architecture: int) -> dict[str, Resources]:
    """Each kernel's resources, as ptxas reports them."""
    from cupy.cuda import nvrtc

    options = [*NVRTC_OPTIONS, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    if tuple(nvrtc.getVersion()) >= (12, 9):
        options.append("--no-cache")  # a cached build has no report
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, options)
        log, ptx = nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    except nvrtc.NVRTCError:
        raise GpuoptError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)

    def figure(report: str, pattern: str) -> int:
        return sum(map(int, re.findall(rf"(\d+) {pattern}", report)))

    parts = re.split(r"Compiling entry function 'gpuopt_(\w+)'", log)[1:]
    return {
        name: Resources(
            figure(report, "registers"),
            figure(report, "bytes spill"),
            figure(report, "bytes stack frame"),
            _instructions_per_access(ptx, name),
        )
        for name, report in zip(parts[::2], parts[1::2], strict=True)
    }


def _instructions_per_access(ptx: str, kernel: str) -> float:
    body = ptx.split(f".entry gpuopt_{kernel}(")[1].split(".entry ")[0]
    instructions = re.findall(r"^\s+(?:@!?%\w+\s+)?([a-z][\w.]*)[^;\n]*;", body, re.MULTILINE)
    accesses = sum(bool(re.match(r"(ld|st|atom|red)\.(?!param|local|const)", each)) for each in instructions)
    return len(instructions) / max(accesses, 1)
