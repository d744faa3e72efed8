"""One launch of a kernel that `build` has made."""

import ctypes
from threading import RLock

import numpy as np

ONE_LAUNCH_AT_A_TIME = RLock()  # the emulator's fibers are global


class EmulationError(AssertionError):
    pass


def parameters_of(library, kernel):
    """Each one's kind, as in NumPy, and its size."""
    described = (ctypes.c_int * 512)()
    count = library[f"{kernel}_signature"](described)
    return [(chr(described[2 * index]), described[2 * index + 1]) for index in range(count)]


def run_kernel(library, kernel, blocks, threads, arguments, seed):
    """`arguments` are bytes. The seed shuffles the blocks and the threads."""
    buffers = [np.frombuffer(data, np.uint8).copy() for data in arguments]
    pointers = (ctypes.c_void_p * len(buffers))(*(buffer.ctypes.data for buffer in buffers))
    order = np.random.default_rng(seed).permutation(blocks).astype(np.int32)
    launch, entry = library.emulator_launch, library[f"{kernel}_thread"]
    launch.restype = ctypes.c_char_p
    with ONE_LAUNCH_AT_A_TIME:
        fault = launch(entry, pointers, ctypes.c_void_p(order.ctypes.data), blocks, threads, ctypes.c_uint64(seed))
    if fault:
        raise EmulationError(f"{kernel}: {fault.decode()}")
