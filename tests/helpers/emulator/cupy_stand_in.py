"""The part of CuPy that gpuopt uses. It is stricter than CuPy: what would be silently wrong or slow is an error."""

import itertools
from collections import Counter
from contextlib import nullcontext
from threading import local
from types import SimpleNamespace

import numpy as np

from tests.helpers.emulator.build import CompileException, build
from tests.helpers.emulator.launching import ONE_LAUNCH_AT_A_TIME, EmulationError, parameters_of, run_kernel

MAX_BLOCKS, MAX_THREADS, MAX_PARAMETER_BYTES = 2**31 - 1, 1024, 32764


def _require(holds, fault):
    if not holds:
        raise EmulationError(fault)


class DeviceArray:
    def __init__(self, cupy, values, device):
        self._cupy, self._values, self._device = cupy, values, device
        self.shape, self.dtype, self.size = values.shape, values.dtype, values.size
        self.data = SimpleNamespace(ptr=values.ctypes.data if values.size else 0)

    def __getitem__(self, index):
        return DeviceArray(self._cupy, self._values[*np.index_exp[index], ...], self._device)

    def _refuse(self, *args, **kwargs):
        raise EmulationError("host access to a device array: use get() or set()")

    __array__ = __iter__ = __bool__ = __float__ = __int__ = __index__ = __setitem__ = item = tolist = _refuse

    def _on_its_device(self):
        _require(self._device == self._cupy.current_device, "the array is not on the current device")
        return self._values

    def set(self, arr, stream=None):
        _require(
            type(arr) is np.ndarray and (arr.shape, arr.dtype) == (self.shape, self.dtype), "set() of another type"
        )
        _require(self._values.flags.c_contiguous, "set() on an array that is not contiguous")
        self._on_its_device()[...] = arr
        self._cupy.traffic.update(uploads=1, bytes=arr.nbytes)

    def get(self, stream=None, order="C", out=None, blocking=True):
        self._cupy.traffic.update(downloads=1, bytes=self._values.nbytes)
        return self._on_its_device().copy()


def _as_parameter(value):
    """The kind and the bytes that CuPy would pass."""
    if isinstance(value, DeviceArray):
        value._on_its_device()
        return "P", np.uint64(value.data.ptr).tobytes()
    if type(value) in (bool, int, float):
        value = {bool: np.bool_, int: np.int64, float: np.float64}[type(value)](value)
    is_scalar = isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.size == 1)
    _require(is_scalar, f"a {type(value).__name__} on the host cannot be passed to a kernel")
    return {"u": "i", "b": "i"}.get(value.dtype.kind, value.dtype.kind), value.tobytes()


class RawKernel:
    def __init__(self, cupy, library, name):
        self._cupy, self._library, self._name, self._device = cupy, library, name, cupy.current_device
        self._parameters = parameters_of(library, name)

    def __call__(self, grid, block, args, **kwargs):
        _require(all(type(part) is tuple for part in (grid, block, args)), "grid, block and args must be tuples")
        _require(len(grid) == len(block) == 1 and not kwargs, "only plain launches in one dimension are emulated")
        _require(self._device == self._cupy.current_device, "the kernel was loaded on another device")
        (blocks,), (threads,) = grid, block
        most_threads = min(self._library[f"{self._name}_most_threads"](), MAX_THREADS)
        _require(1 <= blocks <= MAX_BLOCKS and 1 <= threads <= most_threads, f"launch limits: {grid} of {block}")
        given = [_as_parameter(value) for value in args]
        found = [(kind, len(data)) for kind, data in given]
        _require(found == self._parameters, f"{self._name} takes {self._parameters} but was given {found}")
        _require(sum(size for _, size in found) <= MAX_PARAMETER_BYTES, "launch limits: the parameters are too large")
        arguments, races = [data for _, data in given], self._cupy.races
        with ONE_LAUNCH_AT_A_TIME, races.watching(self._library, self._name, arguments[0]) if races else nullcontext():
            run_kernel(self._library, self._name, blocks, threads, arguments, next(self._cupy.launch_seeds))
        self._cupy.launches.append(self._name)


class FakeCupy:
    """Stands in for the module. Tests may change `devices`, `free_memory`, `edit_source` and `races`."""

    __version__ = "stand-in"

    def __init__(self):
        cupy = self
        self.devices = [{"name": b"Emulated", "major": 8, "minor": 0, "multiProcessorCount": 4}]
        self.devices[0]["maxThreadsPerMultiProcessor"] = 64  # far fewer than a real one, since they run in turn
        self.free_memory = 8 << 30
        self.edit_source, self.races = str, None
        self._threads, self.allocator = local(), "pool"
        self.launch_seeds = itertools.count()  # each launch of a test gets another order of threads
        self.traffic, self.launches, self.allocated = Counter(), [], Counter()

        class RawModule:
            def __init__(self, code=None, *, options=()):
                self._library = (cupy.races.build if cupy.races else build)(cupy.edit_source(code))

            def get_function(self, name):
                return RawKernel(cupy, self._library, name)

        class Device:
            def __init__(self, device=None):
                self._number, self._previous = device, []

            def __enter__(self):
                self._previous.append(cupy.current_device)
                cupy.current_device = self._number

            def __exit__(self, *exception):
                cupy.current_device = self._previous.pop()

        class Stream:
            def __init__(self, null=False, non_blocking=False):
                """The stand-in driver has real queues."""

            def __enter__(self):
                return self

            def __exit__(self, *exception):
                """There is one queue, since launches have finished when they return."""

            def synchronize(self):
                """There is nothing to wait for."""

        Stream.null = Stream(null=True)

        self.RawModule = RawModule
        runtime = SimpleNamespace(
            getDeviceCount=lambda: len(self.devices),
            getDeviceProperties=lambda device: self.devices[device],
            driverGetVersion=lambda: 0,
            memGetInfo=lambda: (self.free_memory, self.free_memory),
        )
        self.cuda = SimpleNamespace(
            Device=Device,
            Stream=Stream,
            runtime=runtime,
            compiler=SimpleNamespace(CompileException=CompileException),
            get_allocator=lambda: self.allocator,
            set_allocator=lambda allocator=None: setattr(self, "allocator", allocator),
        )

    @property
    def current_device(self):
        """Each thread has its own."""
        return getattr(self._threads, "device", 0)

    @current_device.setter
    def current_device(self, number):
        self._threads.device = number

    def get_default_memory_pool(self):
        return SimpleNamespace(free_all_blocks=lambda stream=None: None)

    def zeros(self, shape, dtype=float):
        values = np.zeros(shape, dtype)
        self.allocated[self.current_device] += values.nbytes
        if self.races:
            self.races.note(values)
        return DeviceArray(self, values, self.current_device)

    def copyto(self, dst, src):
        np.copyto(dst._on_its_device(), src._on_its_device())
