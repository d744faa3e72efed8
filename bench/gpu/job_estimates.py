"""From a job's time to quality on the CPU, an estimate of that with a GPU."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bench.gpu.counting import Counting
from bench.gpu.estimate import A100
from bench.gpu.host_time import IdleGpu
from bench.gpu.jobs import JOBS, Attempt
from bench.gpu.launches import Launches
from bench.harness.checkouts import HERE
from bench.harness.copper import PARAMETERS, copper_engine, fit, nested_pits_plan
from bench.harness.output import Goal, apart, print_goals, print_table, seconds_per_call
from gpuopt import load_study
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.device import Device
from gpuopt.hardware.throughput import usual_step
from gpuopt.loading.study import merged
from gpuopt.problem.problem import Problem, build_problem
from gpuopt.search.annealing.annealing_run import AnnealingRun
from gpuopt.search.annealing.state import AnnealingPlace
from gpuopt.search.default.solver import DefaultSolver

_COUNTED_STEPS = 2
_SLOWER = 2
_TIMED_MOVES = 3_000_000
_METHOD = f"""\
No GPU runs here: these are estimates for {A100.name}. A job keeps all its time on the CPU but that of its annealing
steps, and makes the same moves in a GPU's steps. Each of those costs its host time, as measured through the real
CuPy, and then its launches, as `bench emulated` estimates them. "Slower" doubles both. No credit is given for
launches that a batch joins, or for the bound's routing. With pushbacks, only the free plan's steps count."""


class _Step(NamedTuple):
    """The default solver's usual one, on a GPU."""

    moves: float
    host_seconds: float
    device_seconds: float


def print_estimates(on_cpu: Mapping[str, Attempt], cores: int) -> bool:
    rows, goals = [], []
    for name, attempt in on_cpu.items():
        problem = _problem(name)
        rate = _cpu_rate(problem, cores)
        most = PARAMETERS.pushbacks.free_share * attempt.limit if problem.spec.has_pushbacks else math.inf
        in_steps, step = min(attempt.moves / rate, most), _gpu_step(name, problem)
        on_gpu = in_steps * rate / step.moves * (step.host_seconds + step.device_seconds)
        usual, slower = (attempt.seconds - in_steps + factor * on_gpu for factor in (1, _SLOWER))
        times = attempt.seconds, in_steps, 1e3 * step.host_seconds, 1e3 * step.device_seconds, usual, slower
        rows.append([name, *(f"{each:.1f}" for each in times), f"{step.moves:,.0f}"])
        for label, seconds in {"": usual, ", with slower launches": slower}.items():
            wanted = 10 if name == "sweep" else 1
            goals.append(Goal(f"{name}: the CPU's time over the estimate{label}", attempt.seconds / seconds, wanted))
    print(f"\n{_METHOD}")
    header = (
        "Job, CPU seconds, Of those in steps, Host ms a step, Launches' ms, Estimated seconds, Slower, Moves a step"
    )
    print_table(header.split(", "), rows)
    return print_goals(goals)


def _problem(job: str) -> Problem:
    changes = merged(JOBS[job].changes(), {"mines": {"pit": {"held_out": 0}}})
    return build_problem(load_study(HERE / "conf/study/copper.yaml", changes))


def _cpu_rate(problem: Problem, cores: int) -> float:
    """The moves a second of a short annealing run from nested pits."""
    plan = nested_pits_plan(problem)
    annealer = fit(copper_engine(problem, plan.clusterings, Cpu(cores or None), "float32"), plan)
    run, started = annealer.run, time.perf_counter()
    place = AnnealingPlace(PARAMETERS.start.rough_stage, _TIMED_MOVES, run.scales.sizes)
    AnnealingRun(annealer, PARAMETERS.annealing).cool(place)
    return run.moves / (time.perf_counter() - started)


def _step_on(problem: Problem, device: Device) -> Callable[[], int]:
    return usual_step(problem, problem.clusterings(), DefaultSolver(), "float32", device)


def _gpu_step(job: str, problem: Problem) -> _Step:
    step = _step_on(problem, device := Counting(A100.shape))
    device.forget()
    moves = sum(step() for _ in range(_COUNTED_STEPS))
    del step  # its engine holds the blocks
    seconds = Launches(device, A100, problem.scenarios).seconds
    return _Step(moves / _COUNTED_STEPS, apart(_host_seconds, job), seconds / _COUNTED_STEPS)


def _host_seconds(job: str) -> float:
    return seconds_per_call(_step_on(_problem(job), IdleGpu(A100.shape)))
