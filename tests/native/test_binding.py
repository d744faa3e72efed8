"""Calls to the closure's and the routing's C++ are checked against their declarations."""

from threading import Event, Semaphore

import numpy as np
import pytest

import gpuopt
from gpuopt.backend.devices.cpu import _Helper
from gpuopt.blocks.grid import scattered
from gpuopt.blocks.precedence import Precedence
from gpuopt.bound.closure import max_closure as closure
from gpuopt.native.binding import Binding, Function, Library

NONE = np.empty(0, dtype=np.int32)


@pytest.fixture
def kernel():
    """Of a closure with three blocks and two periods."""
    return closure.Closure(Precedence(scattered(3), NONE, NONE, NONE), 2)._kernel


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": np.zeros((2, 3), np.float32)}, r"values is float32\[2, 3\], and must be double\[2, 3\]"),
        ({"values": np.zeros((3, 2))}, r"values is float64\[3, 2\]"),
        ({"values": np.zeros(2)}, r"values is float64\[2\]"),
        ({"values": np.zeros((3, 2)).T}, "values must be contiguous"),
        ({"value": np.zeros((2, 3))}, r"start_closure takes \['values', 'old', 'old_count'\]"),
    ],
)
def test_a_wrong_argument_is_refused(kernel, arguments, message):
    with pytest.raises(TypeError, match=message):
        kernel.call("start_closure", old=kernel.arrays["nodes"], old_count=0, **arguments)


def test_an_output_must_be_writable(kernel):
    with pytest.raises(TypeError, match="mined_in must be contiguous and writable"):
        kernel.call("read_closure", mined_in=np.frombuffer(bytes(6), np.int16))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"latest": np.zeros(4, np.int16)}, r"latest is int16\[4\], and must be short\[3\]"),
        ({"cell": np.arange(3, dtype=np.int64)}, "cell is int64"),
        ({"cells_": NONE}, "ClosureState has no array cells_"),
    ],
)
def test_the_arrays_of_a_struct_must_agree(kernel, change, message):
    with pytest.raises(TypeError, match=message):
        Binding(closure._LIBRARY, {"RUN": 32}, {}, **kernel.arrays | change)


def test_a_function_that_the_source_defines_otherwise_does_not_compile():
    wrong = Function("read_closure", mined_in="int[blocks]")
    with pytest.raises(gpuopt.GpuoptError, match=r"(?s)did not compile.*read_closure"):
        Library("bound/max_closure.cpp", closure._STATE, [closure._NODE], [wrong]).compiled(RUN=32)


def test_a_helper_that_is_about_to_leave_comes_back_for_the_next_launch():
    has_begun, may_leave = Semaphore(0), Event()

    def work():
        has_begun.release()
        may_leave.wait()

    helper = _Helper(work)
    helper.call()
    has_begun.acquire()
    helper.call()
    may_leave.set()
    assert has_begun.acquire(timeout=60)
