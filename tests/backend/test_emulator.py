"""The emulator runs CUDA as CUDA means it, and catches the faults that it is there to catch."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import ROOT
from tests.helpers.emulator.cupy_stand_in import DeviceArray, RawKernel
from tests.helpers.emulator.launching import EmulationError

pytestmark = [pytest.mark.slow, pytest.mark.emulated]

SOURCE = """
// Two teams of 16 lanes in each warp.
extern "C" __global__ void __launch_bounds__(64) total(int* values, int* sum, int barrier) {
  const unsigned team = 0xffffu << (threadIdx.x & 16);
  int* const own = values + blockIdx.x * blockDim.x + threadIdx.x;
  int value = *own;
  for (int distance = 4; distance; distance /= 2) value += __shfl_xor_sync(team, value, distance);
  *own = value;
  if (barrier == 1 || (barrier == 2 && threadIdx.x < 40)) __syncwarp(team);
  if (barrier == 3) __shfl_xor_sync(team, value, 16);
  if (barrier == 4) __syncwarp(0xffffu);
  if (threadIdx.x % 16 == 0) atomicAdd(sum, own[0] + own[8]);
}
"""
BLOCKS = 20
SUM = sum(range(BLOCKS * 64))
NO_BARRIER, BARRIER, DIVERGENT_BARRIER, STRAY_SHUFFLE, WRONG_MASK = np.int32(range(5))


def total(cupy, barrier=BARRIER, blocks=BLOCKS, threads=64, missing=0):
    values, result = cupy.zeros(BLOCKS * 64 - missing, np.int32), cupy.zeros(1, np.int32)
    values.set(np.arange(values.size, dtype=np.int32))
    cupy.RawModule(code=SOURCE).get_function("total")((blocks,), (threads,), (values, result, barrier))
    return result


def test_shuffles_barriers_and_atomics(fake_cupy):
    assert total(fake_cupy).get() == [SUM]


def test_a_missing_barrier_gives_a_wrong_answer(fake_cupy):
    assert sum(total(fake_cupy, NO_BARRIER).get()[0] != SUM for _ in range(20)) > 10


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"barrier": DIVERGENT_BARRIER}, "divergent barrier"),
        ({"barrier": STRAY_SHUFFLE}, "outside its mask"),
        ({"barrier": WRONG_MASK}, "not in its mask"),
        ({"barrier": 1}, r"\('i', 4\)\] but was given .*\('i', 8\)"),
        ({"barrier": np.float32(1)}, r"was given .*\('f', 4\)"),
        ({"barrier": np.zeros(2)}, "on the host cannot be passed"),
        ({"threads": 96}, "launch limits"),
        ({"blocks": 0}, "launch limits"),
    ],
)
def test_faulty_launch(fake_cupy, fault, message):
    with pytest.raises(EmulationError, match=message):
        total(fake_cupy, **fault)


@pytest.mark.parametrize("read", [np.asarray, np.sum, list, lambda array: int(array[0])])
def test_the_host_cannot_read_a_device_array(fake_cupy, read):
    with pytest.raises(EmulationError, match="host access"):
        read(total(fake_cupy))


def parameter_names(function):
    """Cython's functions have their signature on the first line of the docstring."""
    try:
        names = list(inspect.signature(function).parameters)
    except (ValueError, TypeError):
        declared = re.match(r"[\w.]+\((.*)\)", function.__doc__)[1]
        names = [part.split("=")[0].split()[-1].lstrip("*") for part in declared.split(", ") if part.strip("*")]
    return [name for name in names if name != "self"]


def test_the_stand_in_has_cupys_signatures(request):
    real = pytest.importorskip("cupy")
    fake = request.getfixturevalue("fake_cupy")
    runtime = [f"cuda.runtime.{name}" for name in vars(fake.cuda.runtime)]
    paths = ["zeros", "copyto", "get_default_memory_pool", "RawModule.get_function", "cuda.Device", *runtime]
    paths += ["cuda.Stream", "cuda.get_allocator", "cuda.set_allocator"]
    pairs = [(attrgetter(path)(fake), attrgetter(path)(real)) for path in [*paths, "cuda.Stream.synchronize"]]
    pairs += [(DeviceArray.get, real.ndarray.get), (DeviceArray.set, real.ndarray.set)]
    pairs += [(RawKernel.__call__, real.RawKernel.__call__)]
    pairs += [(fake.get_default_memory_pool().free_all_blocks, real.cuda.MemoryPool.free_all_blocks)]
    for ours, theirs in pairs:
        assert parameter_names(ours) == parameter_names(theirs)[: len(parameter_names(ours))], theirs
    assert set(parameter_names(fake.RawModule)) <= set(parameter_names(real.RawModule))
    assert issubclass(real.cuda.compiler.CompileException, Exception)
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(real.cuda.runtime.CUDARuntimeError, RuntimeError)
    assert hasattr(real.cuda.MemoryPointer, "ptr")


def under_address_sanitizer(*arguments):
    if not shutil.which("g++"):
        pytest.skip("AddressSanitizer needs the system's g++")
    libraries = [
        subprocess.run(["g++", f"-print-file-name={name}"], capture_output=True, text=True).stdout.strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not Path(libraries[0]).is_absolute():
        pytest.skip("g++ has no libasan")
    options = "detect_leaks=0:detect_stack_use_after_return=0"
    environment = {**os.environ, "LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": options, "EMULATE_UNDER_ASAN": "1"}
    root = ROOT
    return subprocess.run([sys.executable, *arguments], cwd=root, env=environment, capture_output=True, text=True)


@pytest.mark.usefixtures("fake_cupy")
def test_the_sanitizer_catches_a_lane_out_of_bounds():
    script = f"from {__name__} import total; from tests.conftest import FakeCupy; total(FakeCupy(), missing=1)"
    assert "heap-buffer-overflow" in under_address_sanitizer("-c", script).stderr


@pytest.mark.usefixtures("fake_cupy")
def test_every_kernel_under_the_sanitizer():
    """Seed 2 has 35 scenarios, and so a pack that is nearly all padding."""
    tests = [
        "tests/backend/test_moves.py::test_gains_add_up_to_a_fresh_evaluation[emulated-plain-2]",
        "tests/backend/test_moves.py::test_gains_add_up_to_a_fresh_evaluation[emulated-looking back-2]",
        "tests/backend/test_moves.py::test_windows_and_chains_keep_their_totals[emulated-looking back-2-float32]",
        "tests/backend/test_moves.py::test_windows_and_chains_keep_their_totals[emulated-plain-1-float64]",
        "tests/pushbacks/test_kernels.py::test_fronts_keep_the_constraints_in_windows_and_chains[emulated-leads]",
        "tests/pushbacks/test_kernels.py::test_a_marginal_value_is_what_the_block_adds[emulated-0.9]",
        "tests/search/recourse/test_rule_kernels.py::test_the_kernel_comes_close_to_the_reference_on_curved_flows[emulated]",
        "tests/search/recourse/test_rule_kernels.py::test_one_launch_operates_every_particle[emulated]",
        "tests/search/recourse/test_rule_kernels.py::test_moves_are_valued_at_the_rules_shares[emulated]",
        "tests/backend/test_rounds.py::test_crowded_rounds_keep_the_constraints_and_the_totals[emulated-0]",
        "tests/backend/test_rounds.py::test_periods_that_decide_at_once_come_to_the_rules_own_decisions[emulated]",
        "tests/bound/test_routing_on_gpu.py::test_the_gpu_routes_as_the_cpu_does[emulated-2-True]",
        "tests/backend/test_streams.py::test_one_launch_values_every_particle[emulated-2]",
        "tests/backend/test_streams.py::test_gradient_steps_beat_the_swarm[emulated]",
    ]
    run = under_address_sanitizer("-m", "pytest", "-q", "-s", "-n0", "-m", "", "-p", "no:cacheprovider", *tests)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[:3000]
    assert f"{len(tests)} passed" in run.stdout
