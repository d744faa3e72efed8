"""Calls to kernels/bound/routing.cuh, on the CPU's threads or on a GPU."""

import ctypes
import hashlib
import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpuopt.backend.codegen.source import kernel_file
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.device import Device, DeviceFailed, Launcher
from gpuopt.bound.linear.paths import STEP
from gpuopt.native.binding import Struct, checked_address, dtypes_of
from gpuopt.native.compiler import compile_library
from gpuopt.support.arrays import Array
from gpuopt.support.cache import cached
from gpuopt.support.warnings import warn

LOAD = Struct("Load", period="int", group="int", weight="double")
# The loads of one block, which share its paths.
RUN = Struct("Run", block="int", first_period="int", first_load="int", end_load="int")
_LAUNCH = Struct("Launch", first="int", count="int", slices="int", by_scenario="int")
_DTYPES = dtypes_of([STEP, LOAD, RUN])
_WIDTH, _CHUNK = {"cpu": 16, "cuda": 32}, {"cpu": 1024, "cuda": 128}  # block-scenarios in a pack, and blocks in a chunk
_BLOCK_SCENARIOS_PER_THREAD = 20_000  # fewer are done before a thread has woken
_TOLERANCE = 1e-6  # between the two, which round otherwise
_LEAST_ON_GPU = 1_000_000  # block-scenarios; fewer would not pay for the transfers


class Build(NamedTuple):
    """What the kernels are compiled for."""

    element: np.dtype[Any]  # of the amounts
    attributes: int
    padded: int  # the number of outputs and states, rounded up to a power of two
    states: int = 0  # that reach later periods; they come last

    def constants(self, prelude: str) -> dict[str, int]:
        sizes = {"ATTRIBUTES": self.attributes, "PADDED": self.padded, "STATES": self.states}
        return sizes | {"WIDTH": _WIDTH[prelude], "CHUNK": _CHUNK[prelude]}

    def source(self, prelude: str) -> str:
        lines = ["typedef double real;", "typedef double amount;"]
        lines += [f"constexpr int {name} = {value};" for name, value in self.constants(prelude).items()]
        lines += [each.declaration() for each in (STEP, LOAD, RUN, _arrays(self.element), _LAUNCH)]
        return "\n".join(
            [*lines, *map(kernel_file, (f"platform/prelude_{prelude}", "platform/common", "bound/routing"))]
        )


@cache
def _arrays(amounts: np.dtype[Any]) -> Struct:
    """One source of block-scenarios at one set of multipliers. A kernel is given only the arrays that it uses."""
    element = "float" if amounts == np.float32 else "double"
    return Struct(
        "Arrays",
        amounts=f"const {element}[realizations, ATTRIBUTES, blocks]",
        material="const short[realizations, blocks]",
        realization="const int[scenarios]",
        price_path="const int[scenarios]",
        weight="const double[scenarios]",
        steps="const Step[step_count]",
        first_step="const int[materials]",
        last_step="const int[materials, periods]",
        entry="const int[materials, periods]",
        effects="const double[price_paths, effect_count, ATTRIBUTES, PADDED]",
        effect_period="const int[effect_count]",
        priced_value="const double[scenarios, effect_count, ATTRIBUTES]",  # an effect's cash, less its priced excesses
        prices="const double[scenarios, periods, PADDED]",
        lag_start="const int[lag_starts]",  # these four are a LagList
        lag_period="const int[lags]",
        lag_row="const int[lags]",
        lag_weight="const double[price_paths, lags]",
        runs="const Run[run_count]",
        loads="const Load[load_count]",
        values=f"{element}[periods, blocks]",
        sums="double[sheets, groups, periods, 2, PADDED]",  # as they are, and priced
        scratch="double[tasks, scratch_packs, WIDTH]",
        waiting="int[tasks, materials, waiting_places]",
        chunk_sums="double[tasks, CHUNK, periods]",
        **dict.fromkeys(
            ("blocks", "materials", "periods", "scenarios", "effect_count", "lags", "nodes", "sheets", "groups"), "int"
        ),
    )


@cache
def compiled_for_cpu(build: Build) -> ctypes.CDLL:
    return compile_library(build.source("cpu"))


class Call(NamedTuple):
    """One source of block-scenarios, at one set of multipliers."""

    build: Build
    arrays: dict[str, Array]  # those that the kernel reads
    nodes: int


class _Work(NamedTuple):
    """One kernel on a call."""

    kernel: str
    call: Call
    items: int  # blocks, or runs
    result: str  # the array's name
    shape: tuple[int, ...]
    by_scenario: bool = False

    @property
    def block_scenarios(self) -> int:
        return self.items * len(self.call.arrays["weight"])

    def blank(self) -> Array:
        return np.zeros(self.shape, _DTYPES[_arrays(self.call.build.element).members[self.result].element])


class RoutingKernels:
    """Large calls go to the GPU, if there is one, and the rest to the CPU. `close` ends its threads."""

    def __init__(self, threads: int, gpu: Device | None) -> None:
        self._threads, self._pool, self._host = threads, ThreadPoolExecutor(threads), Cpu(1)
        self._gpu = gpu and gpu.with_own_queue(is_alone=True)
        self._launchers: dict[Build, Launcher] = {}
        self._on_gpu: dict[int, tuple[Array, Any]] = {}  # by the identity of the host's array, which it keeps alive
        self._scratch: dict[tuple[bool, str], Any] = {}

    def close(self) -> None:
        self._pool.shutdown()
        self._free_memory()

    def keep_on_gpu(self, *arrays: Array) -> None:
        """These never change, so one upload serves every call."""
        self._on_gpu |= {id(array): (array, None) for array in arrays}

    def value_blocks(self, call: Call) -> Array:
        """(T, N): the weighted sum over scenarios of the value of each block's best path."""
        periods, blocks = call.arrays["entry"].shape[1], call.arrays["material"].shape[1]
        return self._result(_Work("value_blocks", call, blocks, "values", (periods, blocks)))

    def route_loads(self, call: Call, groups: int | None) -> Array:
        """(groups, T, 2, PADDED): the loads' outputs, as they are and priced. With None, by scenario instead."""
        shape = 1, groups or len(call.arrays["weight"]), call.arrays["entry"].shape[1], 2, call.build.padded
        return self._result(_Work("route_loads", call, len(call.arrays["runs"]), "sums", shape, groups is None))[0]

    def _result(self, work: _Work) -> Array:
        if self._gpu and work.block_scenarios >= _LEAST_ON_GPU:
            try:
                return self._checked(self._gpu, work, self._from_gpu(self._gpu, work))
            except DeviceFailed as fault:
                warn(f"The bound's routing went on without the GPU: {fault}")
                self._gpu = None
                self._free_memory()
        return self._from_cpu(work)

    def _free_memory(self) -> None:
        self._on_gpu.clear()
        self._scratch.clear()

    def _from_cpu(self, work: _Work) -> Array:
        """Threads take slices of the blocks, or sheets of the sums."""
        has_sheets, arrays = work.result == "sums", work.call.arrays
        scenarios, block_scenarios = (
            len(arrays["weight"]),
            len(arrays["weight"]) * len(arrays.get("loads", range(work.items))),
        )
        tasks = max(
            min(self._threads, scenarios if has_sheets else work.items, block_scenarios // _BLOCK_SCENARIOS_PER_THREAD),
            1,
        )
        result = (work._replace(shape=(tasks, *work.shape[1:])) if has_sheets else work).blank()
        launch = _LAUNCH.ctype(count=work.items, slices=1 if has_sheets else tasks, by_scenario=work.by_scenario)
        arguments = [
            *map(ctypes.byref, (self._argument(self._host, work.call, tasks, {work.result: result}, {}), launch))
        ]
        function = getattr(compiled_for_cpu(work.call.build), f"gpuopt_{work.kernel}")
        others = [self._pool.submit(function, *arguments, task) for task in range(1, tasks)]
        function(*arguments, 0)
        for other in others:
            other.result()
        return result.sum(axis=0, keepdims=True) if has_sheets and tasks > 1 else result

    def _from_gpu(self, gpu: Device, work: _Work) -> Array:
        width, chunk, build, blank = _WIDTH["cuda"], _CHUNK["cuda"], work.call.build, work.blank()
        tasks = min(gpu.teams(width), -(-work.items // chunk))
        if build not in self._launchers:
            self._launchers[build] = gpu.compile(build.source("cuda"), width)
        placed = {name: self._uploaded(gpu, each) for name, each in work.call.arrays.items()}
        placed[work.result] = gpu.zeros(blank.shape, blank.dtype)
        arrays = self._argument(gpu, work.call, tasks, {work.result: blank}, placed)
        for first in range(0, work.items, tasks * chunk):  # a chunk for each task, so that no launch runs for long
            count = min(tasks * chunk, work.items - first)
            launch = _LAUNCH.ctype(first=first, count=count, slices=-(-count // chunk), by_scenario=work.by_scenario)
            self._launchers[build](work.kernel, launch.slices, arrays, launch)
        return gpu.download(placed[work.result])

    def _checked(self, gpu: Device, work: _Work, result: Array) -> Array:
        """A bound is a proof, so a GPU's first result from each kernel must be the CPU's."""

        def check(record: Path) -> None:
            expected = self._from_cpu(work)
            if not np.allclose(result, expected, rtol=_TOLERANCE, atol=_TOLERANCE * np.abs(expected).mean()):
                raise DeviceFailed(f"{gpu.description} and the CPU disagree. Update the driver and CuPy.")
            record.write_text(gpu.identity, encoding="utf-8")

        key = gpu.identity + work.kernel + work.call.build.source("cuda")
        cached(f"devices/{hashlib.sha256(key.encode()).hexdigest()[:24]}.txt", check)
        return result

    def _uploaded(self, gpu: Device, array: Array) -> Any:
        _, there = self._on_gpu.get(id(array), (None, None))
        if there is None:
            values = array.reshape(-1).view(np.uint8)  # CuPy has no arrays of structs
            gpu.upload(there := gpu.zeros(values.shape, values.dtype), values)
            if id(array) in self._on_gpu:
                self._on_gpu[id(array)] = array, there
        return there

    def _argument(
        self, device: Device, call: Call, tasks: int, results: dict[str, Array], placed: dict[str, Any]
    ) -> ctypes.Structure:
        """The kernels' first argument, with every array checked. Those in `placed` are taken from the device."""
        struct, sizes = _arrays(call.build.element), call.build.constants("cpu" if device.is_host else "cuda")
        sizes |= {"2": 2, "nodes": call.nodes, "tasks": tasks, "waiting_places": sizes["WIDTH"] + 1}
        sizes["scratch_packs"] = call.build.attributes + 2 * call.nodes
        members = {
            name: checked_address(name, struct.members[name], array, sizes, _DTYPES)
            for name, array in (call.arrays | results).items()
        }
        members |= {name: device.address(array) for name, array in placed.items()}
        for name in ("scratch", "waiting", *["chunk_sums"] * ("values" in results)):
            declared, key = struct.members[name], (device.is_host, name)
            size = math.prod(sizes[axis] for axis in declared.axes)
            if key not in self._scratch or self._scratch[key].size < size:
                self._scratch[key] = device.zeros((size,), _DTYPES[declared.element])
            members[name] = device.address(self._scratch[key])
        return struct.ctype(
            **members, **{name: sizes.get(name, 0) for name, each in struct.members.items() if not each.axes}
        )
