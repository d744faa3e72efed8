"""What the engine needs of the hardware."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from ctypes import Structure
from typing import Any, Protocol

import numpy as np

from gpuopt.backend.codegen.layout import Target
from gpuopt.support.arrays import Array, Floats
from gpuopt.support.errors import GpuoptError

Launcher = Callable[[str, int, Structure, Structure], None]  # kernel, tasks, and its two arguments


class DeviceFailed(GpuoptError):
    """This device cannot do the work, though another may."""


class DeviceTooSmall(DeviceFailed):
    """The study does not fit. It is raised before anything is allocated."""


class Device(Protocol):
    """The CPU or a GPU. Its arrays are opaque: only these methods read or write them."""

    name: str  # the back end's
    description: str
    identity: str  # changes with whatever could change its results or its speed
    memory_name: str  # the same for all devices that can read each other's arrays
    is_host: bool  # whether its tasks run on the CPU's own threads

    def with_own_queue(self, is_alone: bool = False) -> "Device":
        """The same device, for work that need not wait for this one's. With `is_alone`, its launches are never joined
        with those of other searches."""

    def teams(self, scenarios: int) -> int:
        """The tasks that it runs at once."""

    def target(self, precision: str, scenarios: int) -> Target:
        """What to build the kernels for."""

    def compile(self, source: str, width: int) -> Launcher:
        """Build a kernel source for packs of this width, and return the function that launches its kernels."""

    def lending(self, threads: int) -> AbstractContextManager[None]:
        """Leave so many of the CPU's threads to other work meanwhile."""

    def wait(self) -> None:
        """Wait until every launch in this queue has finished."""

    def free_bytes(self) -> float: ...

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any: ...

    def address(self, array: Any) -> int:
        """The pointer to an array, as the kernels take it."""

    def upload(self, array: Any, values: Array) -> None:
        """Copy values to the device. They have the shape and type of `array`, and both are contiguous."""

    def download(self, array: Any) -> Array: ...

    def copy(self, to: Any, source: Any) -> None:
        """Copy within the device. `source` is broadcast."""

    def fit_clusters(self, points: Floats, clusters: int) -> Floats:
        """The centres that k-means finds."""
