"""An NVIDIA GPU as a device, through CuPy's raw kernels."""

import copy
import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from ctypes import Structure, sizeof
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuopt.backend.codegen.layout import Target
from gpuopt.backend.codegen.source import kernels_in
from gpuopt.backend.devices.device import DeviceFailed, Launcher
from gpuopt.problem.clusters import fit_on_cpu
from gpuopt.support.arrays import Array, Floats
from gpuopt.support.errors import GpuoptError
from gpuopt.support.warnings import warn

NVRTC_OPTIONS = ("--std=c++17",)
_WARP = 32
_BUSY_THREADS = 512  # on a multiprocessor: all that its registers allow the hottest kernel
_WAVES = 8  # times the teams that run at once, at most, in a launch
_OLDEST = (7, 5)
_INSTALL = "Install gpuopt with its cuda12 or cuda13 extra, whichever CUDA version nvidia-smi shows."

_log = logging.getLogger(__name__)


def cuda_target(precision: str, scenarios: int) -> Target:
    return Target("cuda", precision, _team_width(scenarios), in_rounds=True)


def _team_width(scenarios: int) -> int:
    return min(_WARP, 1 << (scenarios - 1).bit_length())


class Shape(NamedTuple):
    """The size of a GPU."""

    multiprocessors: int
    threads_each: int  # that a multiprocessor can hold

    def teams(self, scenarios: int) -> int:
        return self.multiprocessors * min(_BUSY_THREADS, self.threads_each) // _team_width(scenarios)

    def grids(self, tasks: int, width: int) -> Iterator[tuple[int, int, int, int]]:
        """The launches for so many tasks: each one's thread blocks, their threads, its first task and its tasks.
        No team waits for another, so a block is one warp. Few tasks get a warp each."""
        most = _WAVES * self.teams(width)
        for first in range(0, tasks, most):
            count = min(most, tasks - first)
            blocks_at_once = self.multiprocessors * _BUSY_THREADS // _WARP
            teams = min(-(-count // blocks_at_once), _WARP // width)
            yield -(-count // teams), teams * width, first, count


def _by_value(struct: Structure) -> Array:
    """CuPy passes a NumPy array of one element by value. With a structured type it would inspect every field of it, at
    every launch."""
    return np.frombuffer(bytearray(struct), f"V{sizeof(struct)}")


def first_line(error: Exception) -> str:
    """The first line of an error's text that says anything, for one of our messages."""
    return next((line.strip() for line in str(error).splitlines() if line.strip(" =")), type(error).__name__)[:300]


def _import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:  # a broken install fails in many ways
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise GpuoptError(f"CuPy is not installed. {_INSTALL}") from None
        raise GpuoptError(f"CuPy cannot be imported ({first_line(error)}). {_INSTALL}") from None
    return cupy


def count_gpus() -> int:
    """The number of GPUs. If there is none, the error says what is missing."""
    runtime = _import_cupy().cuda.runtime
    try:
        count, cause = runtime.getDeviceCount(), "none is listed"
    except RuntimeError as error:
        count, cause = 0, first_line(error)
    if "Driver" in cause:
        raise GpuoptError(f"the NVIDIA driver is missing or too old ({cause}). Install or update it.")
    if not count:
        raise GpuoptError(f"no NVIDIA GPU was found ({cause}). Check nvidia-smi and CUDA_VISIBLE_DEVICES.")
    return count


class Cuda:
    name, is_host = "cuda", False

    def __init__(self, number: int) -> None:
        if number >= (count := count_gpus()):
            raise GpuoptError(f"there is no device {number}. Use a device from 0 to {count - 1}.")
        self._cupy = _import_cupy()
        self._number = number
        self._stream = self._cupy.cuda.Stream.null
        self.description = self.memory_name = f"GPU {number}"
        with self._current():
            runtime = self._cupy.cuda.runtime
            properties = runtime.getDeviceProperties(number)
            model = properties["name"].decode(errors="replace")
            self.identity = f"{model}, driver {runtime.driverGetVersion()}, CuPy {self._cupy.__version__}"
        self.description += f" ({model})"
        self.shape = Shape(properties["multiProcessorCount"], properties["maxThreadsPerMultiProcessor"])
        if (capability := (properties["major"], properties["minor"])) < _OLDEST:
            found, needed = (".".join(map(str, each)) for each in (capability, _OLDEST))
            raise GpuoptError(f"{self.description} has compute capability {found}. Use a GPU of {needed} or newer.")

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Make this GPU current for a while, and turn CuPy's errors into ours. The caller's own GPU is put back."""
        try:
            with self._cupy.cuda.Device(self._number), self._stream:
                yield
        except MemoryError as error:
            raise DeviceFailed(
                f"{self.description} ran out of memory ({first_line(error)}). Close the other programs that use it."
            ) from None
        except RuntimeError as error:  # the base of CuPy's driver, runtime and missing-library errors
            raise DeviceFailed(
                f"{self.description} failed ({first_line(error)}). {_INSTALL} Or use backend=cpu."
            ) from None
        except self._cupy.cuda.compiler.CompileException as error:  # CuPy compiles kernels of its own too
            raise DeviceFailed(f"NVRTC did not compile the kernels ({first_line(error)}). Use backend=cpu.") from None

    def with_own_queue(self, is_alone: bool = False) -> "Cuda":
        other = copy.copy(self)
        with self._current():
            other._stream = self._cupy.cuda.Stream(non_blocking=True)  # noqa: SLF001
        return other

    def teams(self, scenarios: int) -> int:
        return self.shape.teams(scenarios)

    def target(self, precision: str, scenarios: int) -> Target:
        return cuda_target(precision, scenarios)

    def compile(self, source: str, width: int) -> Launcher:
        kernels = self.kernels(source)

        def launcher(kernel: str, tasks: int, arrays: Structure, launch: Structure) -> None:
            structs = _by_value(arrays), _by_value(launch)
            for blocks, threads, first, count in self.shape.grids(tasks, width):
                self.launch(kernels[kernel], blocks, threads, *structs, np.int32(first), np.int32(count))

        return launcher

    def kernels(self, source: str) -> dict[str, Any]:
        with self._current():
            module = self._cupy.RawModule(code=source, options=NVRTC_OPTIONS)
            return {name: module.get_function(f"gpuopt_{name}") for name in kernels_in(source)}

    def launch(self, kernel: Any, blocks: int, threads: int, *arguments: Any) -> None:
        with self._current():
            kernel((blocks,), (threads,), arguments)

    def lending(self, threads: int) -> AbstractContextManager[None]:
        return nullcontext()

    def wait(self) -> None:
        with self._current():
            self._stream.synchronize()

    def free_bytes(self) -> float:
        with self._current():
            self._cupy.get_default_memory_pool().free_all_blocks()
            free, _ = self._cupy.cuda.runtime.memGetInfo()
        return 0.9 * free  # the rest is for the kernels' code and stacks

    def zeros(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
        with self._current():
            return self._cupy.zeros(shape, dtype)

    def address(self, array: Any) -> int:
        return array.data.ptr

    def upload(self, array: Any, values: Array) -> None:
        with self._current():
            array.set(values)

    def download(self, array: Any) -> Array:
        with self._current():
            return array.get()

    def copy(self, to: Any, source: Any) -> None:
        with self._current():
            self._cupy.copyto(to, source)

    def fit_clusters(self, points: Floats, clusters: int) -> Floats:
        if self._cuml_kmeans is None:
            return fit_on_cpu(points, clusters)
        with self._current():
            k_means = self._cuml_kmeans(
                n_clusters=clusters, init="k-means++", n_init=1, random_state=0, output_type="numpy"
            )
            return np.asarray(k_means.fit(points).cluster_centers_, dtype=np.float64)

    @cached_property
    def _cuml_kmeans(self) -> Any:
        allocator = self._cupy.cuda.get_allocator()
        try:
            with self._cupy.cuda.Device(self._number):
                from cuml.cluster import KMeans
        except Exception as error:
            if not (isinstance(error, ModuleNotFoundError) and error.name == "cuml"):
                warn(f"Clustering on the CPU: cuML cannot be imported ({first_line(error)})")
            return None
        finally:
            self._cupy.cuda.set_allocator(allocator)  # the import replaces it, for the whole process
        _log.info("Clustering with cuML")
        return KMeans
