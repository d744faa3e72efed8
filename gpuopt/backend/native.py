"""Loading the kernels that run on the CPU alone."""

import ctypes
import os
from functools import cache
from importlib.resources import files

from gpuopt.arrays import Array
from gpuopt.backend.compiler import compile_library


@cache
def host_library(name: str, **constants: int) -> ctypes.CDLL:
    visible = "__declspec(dllexport)" if os.name == "nt" else '__attribute__((visibility("default")))'
    lines = [f'#define EXPORT extern "C" {visible}', *(f"constexpr int {k} = {v};" for k, v in constants.items())]
    return compile_library("\n".join([*lines, files("gpuopt.kernels").joinpath(name).read_text(encoding="utf-8")]))


def pointer(array: Array) -> ctypes.c_void_p:
    """The caller keeps the array alive."""
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)


def structure(pointers: str, integers: str) -> type[ctypes.Structure]:
    fields = [(name, ctypes.c_void_p) for name in pointers.split()] + [(n, ctypes.c_int) for n in integers.split()]
    return type("Arguments", (ctypes.Structure,), {"_fields_": fields})
