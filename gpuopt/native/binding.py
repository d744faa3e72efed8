"""Calls to the C++ that runs on the CPU alone. Its structs and functions are declared once, in Python.

The C++ declarations are generated from these, so the compiler checks the C++ side. Each array is checked against them
before it is passed. A declaration is a C++ type, with axes if it is an array: "int", "const double[periods, blocks]".
"""

import ctypes
import os
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from gpuopt.native.compiler import compile_library
from gpuopt.support.arrays import Array

_SCALARS: dict[str, Any] = {
    "bool": ctypes.c_bool,
    "unsigned char": ctypes.c_ubyte,
    "short": ctypes.c_short,
    "int": ctypes.c_int,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
}
_VISIBLE = "__declspec(dllexport)" if os.name == "nt" else '__attribute__((visibility("default")))'


class _Type(NamedTuple):
    element: str  # one of _SCALARS, or the name of a struct
    is_const: bool
    axes: list[str]  # none for a scalar

    def __str__(self) -> str:
        return "const " * self.is_const + self.element + "*" * bool(self.axes)

    @property
    def ctype(self) -> Any:
        return ctypes.c_void_p if self.axes else _SCALARS[self.element]


def _parsed(declaration: str) -> _Type:
    element, _, axes = declaration.removesuffix("]").partition("[")
    return _Type(element.removeprefix("const "), element.startswith("const "), axes.split(", ") if axes else [])


class Struct:
    """A C++ struct. `dtype` lays out a NumPy array of them, and `ctype` makes one."""

    def __init__(self, name: str, /, **members: str) -> None:
        self.name, self.members = name, {member: _parsed(each) for member, each in members.items()}
        fields = [(member, each.ctype) for member, each in self.members.items()]
        self.dtype = np.dtype(fields, align=True)
        self.ctype: Any = type(name, (ctypes.Structure,), {"_fields_": fields})

    def declaration(self) -> str:
        members = "".join(f"  {each} {member};\n" for member, each in self.members.items())
        check = f'static_assert(sizeof({self.name}) == {self.dtype.itemsize}, "NumPy lays it out otherwise");'
        return f"struct {self.name} {{\n{members}}};\n{check}"


def dtypes_of(structs: Sequence[Struct]) -> dict[str, np.dtype[Any]]:
    """The NumPy type for each scalar type, and for each of these structs."""
    return {name: np.dtype(ctype) for name, ctype in _SCALARS.items()} | {each.name: each.dtype for each in structs}


class Function:
    """An exported function. Its first parameter, a pointer to the library's shared struct, is not listed."""

    def __init__(self, name: str, returns: str = "void", /, **parameters: str) -> None:
        self.name, self.returns = name, returns
        self.parameters = {parameter: _parsed(each) for parameter, each in parameters.items()}

    def declaration(self, shared: Struct) -> str:
        parameters = [f"{shared.name}*", *(f"{each} {name}" for name, each in self.parameters.items())]
        return f"EXPORT {self.returns} {self.name}({', '.join(parameters)});"


class Library:
    """Files of kernels/, as one text. All their functions take the `shared` struct, whose arrays may hold the other
    `structs`."""

    def __init__(
        self, file: str | Sequence[str], shared: Struct, structs: Sequence[Struct], functions: Sequence[Function]
    ) -> None:
        self.shared, self.functions = shared, {function.name: function for function in functions}
        self.dtypes = dtypes_of(structs)
        self._files, self._structs = [file] if isinstance(file, str) else file, structs
        self.compiled = cache(self._compile)

    def _compile(self, **constants: int) -> ctypes.CDLL:
        lines = [f'#define EXPORT extern "C" {_VISIBLE}', *(f"constexpr int {k} = {v};" for k, v in constants.items())]
        lines += [struct.declaration() for struct in (*self._structs, self.shared)]
        lines += [function.declaration(self.shared) for function in self.functions.values()]
        lines += [files("gpuopt.kernels").joinpath(each).read_text(encoding="utf-8") for each in self._files]
        library = compile_library("\n".join(lines))
        for name, function in self.functions.items():
            getattr(library, name).restype = _SCALARS.get(function.returns)
            getattr(library, name).argtypes = [ctypes.c_void_p, *(each.ctype for each in function.parameters.values())]
        return library


class Binding:
    """A library's shared struct, filled in. It keeps its arrays alive, and calls the library's functions on them."""

    def __init__(
        self, library: Library, constants: Mapping[str, int], sizes: Mapping[str, int], **given: Array
    ) -> None:
        """An axis that is in neither `constants` nor `sizes` takes its length from the first array that has it. Scalar
        members take the size of their name, or 0. Writable arrays that are not given are allocated, uninitialized."""
        self._library, self._compiled = library, library.compiled(**constants)
        self._sizes, self.arrays = {**constants, **sizes}, given
        members = library.shared.members
        if unknown := set(given) - set(members):
            raise TypeError(f"{library.shared.name} has no array {min(unknown)}")
        for name, each in members.items():
            if each.axes and not each.is_const and name not in given:
                self.arrays[name] = np.empty([self._sizes[axis] for axis in each.axes], library.dtypes[each.element])
        addresses = {
            name: checked_address(name, each, self.arrays[name], self._sizes, library.dtypes)
            for name, each in members.items()
            if each.axes
        }
        values = tuple(addresses[name] if each.axes else self._sizes.get(name, 0) for name, each in members.items())
        self.struct = np.array(values, library.shared.dtype)

    def call(self, function: str, **arguments: Array | float) -> Any:
        """Call a function of the library. It runs without the GIL."""
        parameters, sizes = self._library.functions[function].parameters, dict(self._sizes)
        if set(arguments) != set(parameters):
            raise TypeError(f"{function} takes {list(parameters)}, not {list(arguments)}")
        sizes |= {name: int(arguments[name]) for name, each in parameters.items() if str(each) == "int"}
        passed = [
            checked_address(name, each, arguments[name], sizes, self._library.dtypes) if each.axes else arguments[name]
            for name, each in parameters.items()
        ]
        return getattr(self._compiled, function)(self.struct.ctypes.data, *passed)


def checked_address(
    name: str, declared: _Type, array: Any, sizes: dict[str, int], dtypes: Mapping[str, np.dtype[Any]]
) -> int:
    """Where the array lies, if it is as declared. `sizes` gains the lengths of the axes that it did not have."""
    dtype = dtypes[declared.element]
    shape = tuple(sizes.setdefault(axis, length) for axis, length in zip(declared.axes, array.shape, strict=False))
    if (array.dtype, array.ndim, array.shape) != (dtype, len(declared.axes), shape):
        wanted = f"{declared.element}{[sizes.get(axis, axis) for axis in declared.axes]}"
        raise TypeError(f"{name} is {array.dtype}{list(array.shape)}, and must be {wanted}")
    if not array.flags.c_contiguous or not (declared.is_const or array.flags.writeable):
        raise TypeError(f"{name} must be contiguous{'' if declared.is_const else ' and writable'}")
    return array.ctypes.data
