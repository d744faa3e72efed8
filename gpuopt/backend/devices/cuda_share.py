"""One search's share of a GPU, whose launches it joins with those of the other shares."""

import copy
import struct
from collections.abc import Callable
from ctypes import Structure
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from gpuopt.backend.devices.cuda import Cuda
from gpuopt.backend.devices.device import Device, Launcher
from gpuopt.backend.devices.joint_launches import MOST_PARTS, Dispatcher, Part, Step
from gpuopt.support.arrays import Array

_WAVES = 4  # times the teams that run at once, over all shares; a launch then seldom waits for one slow team
_MOST_QUEUED_BYTES = 1 << 20  # of an upload; a larger one is not worth the copy that waiting needs


def shares_of(gpu: Cuda, count: int) -> list[Device]:
    joint = _Joint(gpu.with_own_queue(), count)
    return [CudaShare(gpu, joint) for _ in range(count)]


def joint_source(source: str) -> str:
    return f"#define PARTS {MOST_PARTS}\n{source}"


class _Joint:
    """What the shares have in common: one queue on the GPU, and the compiled kernels."""

    def __init__(self, gpu: Cuda, count: int) -> None:
        self.gpu, self.count, self.bytes_each = gpu, count, gpu.free_bytes() / count
        self.dispatcher = Dispatcher(self._launch)
        self._compiled, self._lock = cache(gpu.kernels), Lock()

    def kernels(self, source: str) -> dict[str, Any]:
        with self._lock:
            return self._compiled(joint_source(source))

    def _launch(self, parts: list[Part]) -> None:
        kernel: Any = parts[0].kernel
        (function, threads), size = kernel, MOST_PARTS * len(parts[0].arguments)
        arguments = np.frombuffer(b"".join([part.arguments for part in parts]).ljust(size, b"\0"), f"V{size}")
        blocks = len(parts) * max([part.blocks for part in parts])
        self.gpu.launch(function, blocks, threads, arguments, np.int32(len(parts)))


class CudaShare(Cuda):
    def __init__(self, gpu: Cuda, joint: _Joint) -> None:
        vars(self).update(vars(gpu))
        self._whole, self._joint, self._steps = gpu, joint, list[Step]()

    def with_own_queue(self, is_alone: bool = False) -> Cuda:
        if is_alone:
            return self._whole.with_own_queue()
        other = copy.copy(self)
        other._steps = []  # noqa: SLF001
        return other

    def teams(self, scenarios: int) -> int:
        teams = self._whole.teams(scenarios)
        return max(min(_WAVES * teams // self._joint.count, teams), 1)

    def free_bytes(self) -> float:
        return self._joint.bytes_each

    def compile(self, source: str, width: int) -> Launcher:
        kernels = self._joint.kernels(source)

        @cache
        def grids(kernel: str, tasks: int) -> list[tuple[tuple[Any, int], int, bytes]]:
            found = self.shape.grids(tasks, width)
            return [((kernels[kernel], threads), blocks, struct.pack("ii", *span)) for blocks, threads, *span in found]

        def launcher(kernel: str, tasks: int, arrays: Structure, launch: Structure) -> None:
            for function, blocks, span in grids(kernel, tasks):
                self._steps.append(Part(function, blocks, b"".join((arrays, launch, span))))

        return launcher

    def wait(self) -> None:
        self._after_all_steps(self._joint.gpu.wait)

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        """The caller may now drop an array that the queued launches use, so those must be issued first."""
        if self._steps:
            self._after_all_steps(lambda: None)
        return self._joint.gpu.zeros(shape, dtype)

    def upload(self, array: Any, values: Array) -> None:
        gpu = self._joint.gpu
        if not self._steps:
            gpu.upload(array, values)
        elif values.nbytes > _MOST_QUEUED_BYTES:
            self._after_all_steps(lambda: gpu.upload(array, values))
        else:
            kept = values.copy()
            self._steps.append(lambda: gpu.upload(array, kept))

    def download(self, array: Any) -> Array:
        return self._after_all_steps(lambda: self._joint.gpu.download(array))

    def copy(self, to: Any, source: Any) -> None:
        self._steps.append(lambda: self._joint.gpu.copy(to, source))

    def _after_all_steps(self, last: Callable[[], Any]) -> Any:
        steps, self._steps = self._steps, []
        return self._joint.dispatcher.run(steps, last)
