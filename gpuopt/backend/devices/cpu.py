"""The CPU as a device: SIMD over scenarios, and threads over tasks."""

import ctypes
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from gpuopt.backend.codegen.layout import Target
from gpuopt.backend.codegen.source import kernels_in
from gpuopt.backend.devices.device import Device, Launcher
from gpuopt.native.compiler import compile_library, processor
from gpuopt.problem.clusters import fit_on_cpu
from gpuopt.support.arrays import Array, Floats
from gpuopt.support.machine import spare_bytes, usable_cores

_VECTOR_BYTES = 32
_CACHE_LINE = 64
_ALIGNMENT = 128  # of the widest pack


class Cpu:
    name, memory_name, is_host = "cpu", "host", True

    def __init__(self, threads: int | None = None) -> None:
        self.workers = threads or usable_cores()
        self.lent = 0
        self.description = f"the CPU ({self.workers} thread{'s' * (self.workers > 1)})"
        self.identity = f"{self.description} {processor()}"

    def with_own_queue(self, is_alone: bool = False) -> Device:
        """Each compiled source has a queue of its own already."""
        return self

    def teams(self, scenarios: int) -> int:
        return self.workers

    def target(self, precision: str, scenarios: int) -> Target:
        width = min(_VECTOR_BYTES // np.dtype(precision).itemsize, 1 << (scenarios - 1).bit_length())
        return Target("cpu", precision, width, in_rounds=False)

    def compile(self, source: str, width: int) -> Launcher:
        return _Threads(source, self)

    @contextmanager
    def lending(self, threads: int) -> Iterator[None]:
        self.lent += threads
        try:
            yield
        finally:
            self.lent -= threads

    def wait(self) -> None:
        """There is nothing to wait for: a launch has finished when it returns."""

    def free_bytes(self) -> float:
        return spare_bytes()

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        size = math.prod(shape) * dtype.itemsize
        memory = np.zeros(size + _ALIGNMENT, dtype=np.uint8)
        start = -memory.ctypes.data % _ALIGNMENT
        return memory[start : start + size].view(dtype).reshape(shape)

    def address(self, array: Array) -> int:
        return array.ctypes.data

    def upload(self, array: Array, values: Array) -> None:
        array[...] = values

    def download(self, array: Array) -> Array:
        return array.copy()

    def copy(self, to: Array, source: Array) -> None:
        np.copyto(to, source)

    def fit_clusters(self, points: Floats, clusters: int) -> Floats:
        return fit_on_cpu(points, clusters)


class _Helper:
    """A thread that works on launches until there is a lull."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work, self._thread = work, ThreadPoolExecutor(1, "gpuopt")
        self._turn: Future[None] | None = None

    def call(self) -> None:
        """A turn that is running may be about to end, and would then miss the launch, so another waits behind it."""
        if self._turn is None or self._turn.running() or self._turn.done():
            self._turn = self._thread.submit(self._work)


class _Threads:
    """The caller works on each launch, joined by whichever helpers are awake; see kernels/platform/threads_cpu.cuh."""

    def __init__(self, source: str, cpu: Cpu) -> None:
        library = compile_library(source)
        self._library, self._cpu = library, cpu
        self._kernels = {name: library[f"gpuopt_{name}"] for name in kernels_in(source)}
        self._queue = ctypes.create_string_buffer(_CACHE_LINE)
        self._helpers = [_Helper(partial(library.gpuopt_help, self._queue)) for _ in range(cpu.workers - 1)]

    def __call__(self, kernel: str, tasks: int, arrays: ctypes.Structure, launch: ctypes.Structure) -> None:
        for helper in self._helpers[: max(min(tasks, self._cpu.workers - self._cpu.lent) - 1, 0)]:
            helper.call()
        self._library.gpuopt_launch(
            self._queue, self._kernels[kernel], ctypes.byref(arrays), ctypes.byref(launch), tasks
        )
