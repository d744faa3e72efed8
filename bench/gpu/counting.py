"""A GPU's launches, replayed on the CPU, with a sample of them counted under the emulator."""

import ctypes
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bench.gpu.replay import Replay
from gpuopt import GpuoptError
from gpuopt.backend.codegen.layout import Target
from gpuopt.backend.codegen.source import kernel_file
from gpuopt.backend.devices.cuda import Shape, cuda_target
from gpuopt.backend.devices.device import Launcher
from gpuopt.native.compiler import compile_library
from gpuopt.support.arrays import Floats
from tests.helpers.emulator.build import build_with_hooks

SECTOR_BYTES = 32
_SAMPLE_ACCESSES = 10_000_000  # of all lanes; after so many, the rest of a launch is left to the CPU
_SPACING = 2.5  # the n-th sample of a kind of launch comes at about n to this power
_WITH_ATOMICS = ("add_slice", "route_loads")
# The settings that set apart launches of one kernel whose cost differs much.
_TELLING = ("is_linear", "defers_totals", "moves_blocks", "carry", "particles", "by_period")


@dataclass
class Sample:
    """One launch that was counted. It stands for those of its kind up to the next."""

    kernel: str
    blocks: int
    width: int
    units: int  # the moves that it priced, or else its tasks
    accesses: Floats  # (blocks counted, teams in a block) to device memory; a team's lanes make each together
    sectors: Floats  # the same shape: the distinct ones that each team read, and those that it wrote
    launches: int = 1

    def total(self, counts: Floats) -> float:
        """Over all the blocks of one launch."""
        return float(counts.sum() * self.blocks / len(counts))


@dataclass
class _Kind:
    samples: list[Sample] = field(default_factory=list)
    launches: int = 0


def _moves_tried(kernel: str, arrays: Any, launch: Any) -> Callable[[], int]:
    """Call it before a launch, and its result after."""
    if not kernel.startswith("price_"):
        return lambda: 0
    by_move_slot = np.ctypeslib.as_array((ctypes.c_int * arrays.round_move_slots).from_address(arrays.tried_))
    by_move_slot *= launch.round > 0  # a batch's first round counts afresh
    before = by_move_slot.sum()
    return lambda: int(by_move_slot.sum() - before)


class Counting(Replay):
    """Its arrays have the GPU's layout, so either build of the kernels can take any task."""

    is_host = False

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self._kinds: dict[Any, _Kind] = defaultdict(_Kind)
        self._random = np.random.default_rng(0)
        self.sources: list[str] = []

    @property
    def samples(self) -> list[Sample]:
        return [sample for kind in self._kinds.values() for sample in kind.samples]

    def forget(self) -> None:
        """Count from here on."""
        self._kinds.clear()

    def target(self, precision: str, scenarios: int) -> Target:
        return cuda_target(precision, scenarios)

    def compile(self, source: str, width: int) -> Launcher:
        self.sources.append(source)
        for_cpu = source.replace(
            kernel_file("platform/prelude_cuda"), kernel_file("platform/prelude_cpu")
        ) + kernel_file("platform/threads_cpu")
        on_threads, native = super().compile(for_cpu, width), compile_library(for_cpu)
        emulated = build_with_hooks(source, Path(__file__).with_suffix(".h"))
        emulated.count_block.restype = ctypes.POINTER(ctypes.c_longlong)

        def launcher(kernel: str, tasks: int, arrays: ctypes.Structure, launch: ctypes.Structure) -> None:
            def run_in_turn(first: int, end: int) -> None:
                for task in range(first, end):
                    getattr(native, f"gpuopt_{kernel}")(ctypes.byref(arrays), ctypes.byref(launch), task)

            kind = self._kinds[kernel, tasks, *(getattr(launch, name, None) for name in _TELLING)]
            kind.launches += 1
            if kind.launches < (len(kind.samples) + 1) ** _SPACING:
                kind.samples[-1].launches += 1
                return run_in_turn(0, tasks) if kernel in _WITH_ATOMICS else on_threads(kernel, tasks, arrays, launch)
            (blocks, threads, *span), *later = self.shape.grids(tasks, width)
            arguments = arrays, launch, *map(ctypes.c_int, span)
            pointers, teams = (ctypes.c_void_p * 4)(*map(ctypes.addressof, arguments)), threads // width
            counted, left, tried = [], _SAMPLE_ACCESSES, _moves_tried(kernel, arrays, launch)
            for block in self._random.permutation(blocks).tolist():
                if left < 0:
                    run_in_turn(block * teams, min((block + 1) * teams, span[1]))
                    continue
                if not (counts := emulated.count_block(emulated[f"gpuopt_{kernel}_thread"], pointers, block, threads)):
                    raise GpuoptError(f"{kernel} fails under the emulator. Run pytest -m emulated.")
                counted.append(np.array(counts[: 2 * teams], dtype=float).reshape(teams, 2))
                left -= width * counted[-1][:, 0].sum()
            run_in_turn(span[1], tasks)
            blocks += sum(each[0] for each in later)
            accesses, sectors = np.moveaxis(np.array(counted), 2, 0)
            kind.samples.append(Sample(kernel, blocks, width, tried() or tasks, accesses, sectors))

        return launcher
