"""The check for races in the search's kernels. Set a `RaceCheck` as the stand-in's `races`."""

import ctypes
from contextlib import contextmanager
from pathlib import Path

from gpuopt.backend.codegen.layout import FIELDS, Arrays
from tests.helpers.emulator.build import build_with_hooks

# Moves that claimed the same block all clear its claim. A window reads the blocks of another as they change, and comes
# to the same decision whichever of that one's periods it sees.
MEANT = {"gpuopt_make_moves": "claim", "gpuopt_commit_moves": "schedule"}


class Race(AssertionError):
    pass


class RaceCheck:
    def __init__(self, meant=MEANT):
        self._meant, self._bytes, self.kernels = meant, {}, set()

    def build(self, source):
        return build_with_hooks(source, Path(__file__).with_suffix(".h"))

    def note(self, array):
        self._bytes[array.ctypes.data] = array.nbytes

    @contextmanager
    def watching(self, library, kernel, arguments):
        arrays = Arrays.from_buffer_copy(arguments)
        starts = {name: getattr(arrays, f"{name}_") for name in FIELDS}
        meant = starts.get(self._meant.get(kernel), 0)
        library.watch_launch(ctypes.c_void_p(meant), ctypes.c_longlong(self._bytes.get(meant, 0)))
        yield
        self.kernels.add(kernel)
        library.first_race.restype = ctypes.c_void_p
        if address := library.first_race():
            (name,) = (name for name, start in starts.items() if 0 <= address - start < self._bytes.get(start, 0))
            raise Race(f"{kernel}: a race on {name}")
