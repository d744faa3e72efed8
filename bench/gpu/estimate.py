"""An estimate of a launch's time on a GPU, from its counts and its compiled code."""

from dataclasses import dataclass

import numpy as np

from bench.gpu.counting import SECTOR_BYTES, Sample
from bench.gpu.nvrtc import Resources
from gpuopt.backend.devices.cuda import Shape
from gpuopt.support.arrays import Floats

WARP = 32
_CYCLES_PER_INSTRUCTION = 4  # of one warp, whose instructions mostly wait for the one before
_CYCLES_PER_ACCESS = 50  # 200 to the second cache, with four under way at once
_SCHEDULERS, _REGISTERS, _MOST_BLOCKS = 4, 65_536, 32  # of a multiprocessor
_LAUNCH_SECONDS, _HOST_SECONDS = 5e-6, 2e-5  # the device's own delay, and Python's for each launch

METHOD = f"""\
A warp takes {_CYCLES_PER_ACCESS} cycles for each access, and {_CYCLES_PER_INSTRUCTION} for each instruction, at its
PTX's ratio of those to accesses. A launch takes {1e6 * _LAUNCH_SECONDS:g} µs and the longest of: its slowest warp,
all its warps at that occupancy, issuing their instructions, and moving their bytes; and {1e6 * _HOST_SECONDS:g} µs
at least, for Python. The host's other work is left out."""


@dataclass(frozen=True)
class Gpu:
    name: str
    architecture: int
    shape: Shape
    hertz: float
    bytes_per_second: float

    def resident_warps(self, kernel: Resources) -> int:
        """On one multiprocessor. Each is a thread block."""
        registers = WARP * 8 * -(-kernel.registers // 8)
        return min(_REGISTERS // _SCHEDULERS // registers * _SCHEDULERS, _MOST_BLOCKS)

    def seconds(self, launch: Sample, kernel: Resources) -> float:
        """The longest of four limits: the slowest warp, the warps that fit at once, issue, and memory."""
        by_team, multiprocessors = by_warp(launch), self.shape.multiprocessors
        # Teams of one warp take their longest one's time if they keep in step, and their sum if they never do.
        accesses = np.sqrt(by_team.max(axis=-1) * by_team.sum(axis=-1))
        cycles = accesses * (_CYCLES_PER_INSTRUCTION * kernel.instructions_per_access + _CYCLES_PER_ACCESS)
        in_waves = launch.total(cycles) / (multiprocessors * self.resident_warps(kernel))
        issuing = launch.total(accesses) * kernel.instructions_per_access / (multiprocessors * _SCHEDULERS)
        moving = SECTOR_BYTES * launch.total(launch.sectors) / self.bytes_per_second
        return max(_LAUNCH_SECONDS + max(max(cycles.max(), in_waves, issuing) / self.hertz, moving), _HOST_SECONDS)


A100 = Gpu("an NVIDIA A100 (40 GB)", 80, Shape(108, 2048), hertz=1.41e9, bytes_per_second=1.555e12)


def by_warp(launch: Sample) -> Floats:
    """(blocks counted, teams in a warp): their accesses, with none for the places that no team takes."""
    return np.pad(launch.accesses, ((0, 0), (0, WARP // launch.width - launch.accesses.shape[1])))
