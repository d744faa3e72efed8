"""A stand-in for NVIDIA's driver, under the real CuPy and NVRTC. Kernels are compiled for a GPU, and then run by the
emulator.

A stream's work is put off until something waits for that stream, so a missing wait gives a wrong answer.
"""

import ctypes
import itertools
import re
import sys
import threading
import traceback
from collections import Counter, defaultdict, deque
from ctypes import c_char_p, c_int, c_size_t, c_uint, c_void_p

import numpy as np

from tests.helpers.emulator.build import build
from tests.helpers.emulator.launching import parameters_of, run_kernel

_MEMORY, _NOT_SUPPORTED, _LAUNCH_FAILED, _TO_DEVICE, _TO_HOST = 8 << 30, 801, 719, 1, 2
_PROPERTIES = {"major": 8, "minor": 0, "multiProcessorCount": 4, "maxThreadsPerMultiProcessor": 64}
_ATTRIBUTES = {75: _PROPERTIES["major"], 76: _PROPERTIES["minor"]}  # of the compute capability; all others are 0
_DO_NOTHING = (
    "cudaSetDevice cudaGetLastError cudaStreamDestroy cudaFreeHost cudaEventRecord cudaEventDestroy cuModuleUnload"
)
_ALIGNMENT = 512


def _put(address, value, kind=c_void_p):
    kind.from_address(address).value = value


def takes(*kinds):
    def declared(function):
        function.kinds = kinds
        return function

    return declared


class Driver:
    """Its methods have the names of the functions that they stand for."""

    def __init__(self):
        self.calls, self._callbacks = Counter(), []
        self._memory, self._objects, self._handles = {}, {}, itertools.count(1000)
        self._queues, self._lock, self._compiling = defaultdict(deque), threading.RLock(), threading.local()

    def install(self):
        """CuPy takes the functions from these tables as it is imported."""
        assert "cupy" not in sys.modules
        from cuda.bindings import cydriver, cyruntime

        name_of = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
        capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[c_void_p] * 3)(("PyCapsule_New", ctypes.pythonapi))
        for table in (cyruntime.__pyx_capi__, cydriver.__pyx_capi__):
            self._callbacks.append(dict(table))  # the old capsules own their names
            for name in [name for name in table if name.startswith("cu") and "GetError" not in name]:
                table[name] = capsule(self._callback(name), name_of(table[name]), None)
        from cupy.cuda import compiler

        compile_module = compiler._compile_module_with_cache

        def noting(source, *arguments, **options):
            self._compiling.source = source
            return compile_module(source, *arguments, **options)

        compiler._compile_module_with_cache = noting
        return self

    def _callback(self, name):
        function = getattr(self, name, None) or takes()(lambda: _NOT_SUPPORTED * (name not in _DO_NOTHING.split()))

        def called(*arguments):
            self.calls[name] += 1
            try:
                status = function(*arguments) or 0
            except Exception:
                traceback.print_exc()
                return _LAUNCH_FAILED
            if status == _NOT_SUPPORTED:
                print(f"The stand-in driver has no {name}", file=sys.stderr)
            return status

        self._callbacks.append(callback := ctypes.CFUNCTYPE(c_int, *function.kinds)(called))
        return ctypes.cast(callback, c_void_p)

    def _handle(self, address, of=None):
        self._objects[handle := next(self._handles)] = of
        _put(address, handle)

    @takes(c_void_p)
    def cudaGetDeviceCount(self, count):
        _put(count, 1, c_int)

    @takes(c_void_p)
    def cudaGetDevice(self, device):
        _put(device, 0, c_int)

    @takes(c_void_p)
    def cudaDriverGetVersion(self, version):
        _put(version, 12090, c_int)

    cudaRuntimeGetVersion = cuDriverGetVersion = cudaDriverGetVersion

    @takes(c_void_p, c_int)
    def cudaGetDeviceProperties(self, address, device):
        from cuda.bindings.runtime import cudaDeviceProp

        ctypes.memmove(address, b"Stand-in".ljust(1000, b"\0"), 1000)  # its name comes first
        for name, value in _PROPERTIES.items():
            setattr(cudaDeviceProp(_ptr=address), name, value)

    @takes(c_void_p, c_int, c_int)
    def cudaDeviceGetAttribute(self, value, attribute, device):
        _put(value, _ATTRIBUTES.get(attribute, 0), c_int)

    @takes(c_void_p, c_void_p)
    def cudaMemGetInfo(self, free, total):
        _put(free, _MEMORY, c_size_t)
        _put(total, _MEMORY, c_size_t)

    @takes(c_void_p, c_size_t)
    def cudaMalloc(self, address, size):
        memory = np.full(size + _ALIGNMENT, 0xAB, np.uint8)
        self._memory[start := memory.ctypes.data + -memory.ctypes.data % _ALIGNMENT] = memory
        _put(address, start)

    cudaHostAlloc = cudaMalloc

    @takes(c_void_p)
    def cudaFree(self, address):
        self.cudaDeviceSynchronize()
        self._memory.pop(address, None)

    @takes(c_void_p)
    def cuCtxGetCurrent(self, address):
        _put(address, 1)

    @takes(c_void_p)
    def cudaStreamCreateWithFlags(self, address):
        self._handle(address)

    cudaStreamCreateWithPriority = cudaEventCreateWithFlags = cudaStreamCreateWithFlags

    @takes(c_void_p, c_void_p)
    def cudaStreamIsCapturing(self, stream, status):
        _put(status, 0, c_int)

    @takes(c_void_p)
    def cudaStreamSynchronize(self, stream):
        with self._lock:
            while self._queues[stream]:
                self._queues[stream].popleft()()

    @takes()
    def cudaDeviceSynchronize(self):
        for stream in list(self._queues):
            self.cudaStreamSynchronize(stream)

    @takes(c_void_p, c_int, c_size_t, c_void_p)
    def cudaMemsetAsync(self, address, value, size, stream):
        self._queues[stream].append(lambda: ctypes.memset(address, value, size))

    @takes(c_void_p, c_void_p, c_size_t, c_int, c_void_p)
    def cudaMemcpyAsync(self, to, source, size, kind, stream):
        """The host's memory is not pinned, so it is read, or written, before the call returns."""
        source = ctypes.string_at(source, size) if kind == _TO_DEVICE else source
        self._queues[stream].append(lambda: ctypes.memmove(to, source, size))
        if kind == _TO_HOST:
            self.cudaStreamSynchronize(stream)

    @takes(c_void_p, c_void_p)
    def cuModuleLoadData(self, address, image):
        assert ctypes.string_at(image, 4) == b"\x7fELF", "this is not what NVRTC makes"
        source = self._compiling.source
        self._handle(address, source if "cupy_copy" in source else build(source))

    @takes(c_void_p, c_void_p, c_char_p)
    def cuModuleGetFunction(self, address, module, name):
        self._handle(address, (self._objects[module], name.decode()))

    @takes(c_void_p, *[c_uint] * 7, c_void_p, ctypes.POINTER(c_void_p))
    def cuLaunchKernel(self, function, blocks, *rest):
        (_, _, threads, _, _, _, stream, pointers), (module, name) = rest, self._objects[function]
        if isinstance(module, str):
            return self._queues[stream].append(_cupy_copy(module, pointers))
        arguments = [ctypes.string_at(pointers[at], size) for at, (_, size) in enumerate(parameters_of(module, name))]
        seed = self.calls["cuLaunchKernel"]
        self._queues[stream].append(lambda: run_kernel(module, name, blocks, threads, arguments, seed))


class IdleDriver(Driver):
    """It runs no kernel, and so leaves only the host's time."""

    @takes(c_void_p)
    def cuModuleLoadData(self, address):
        self._handle(address)

    @takes()
    def cuLaunchKernel(self):
        pass


def install_idle_driver() -> object:
    """Keep the result for as long as CuPy is in use."""
    return IdleDriver().install()


def _cupy_copy(source, pointers):
    """CuPy's own kernel for a copy that is not contiguous. Its arrays are a pointer, a size, a shape and strides."""
    sizes = {"short": 2, "int": 4, "float": 4, "double": 8, "long long": 8}
    element = re.search(r"typedef (.+?) in0_type;", source)[1]
    views = []
    for place, axes in enumerate(map(int, re.findall(r"CArray<[^,]+, (\d+)", source)[:2])):
        start, _, *figures = (ctypes.c_int64 * (2 + 2 * axes)).from_address(pointers[place])
        first = np.frombuffer((ctypes.c_char * sizes[element]).from_address(start), f"V{sizes[element]}")
        views.append(np.lib.stride_tricks.as_strided(first, figures[:axes], figures[axes:]))
    return lambda: np.copyto(views[1], views[0])
