"""NumPy, the CPU and CUDA on the same work as the copper case grows, then the CPU's speed targets."""

import argparse
import json
import time
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.harness.copper import copper_engine, copper_study, fit, move_to_stage, prepared
from bench.harness.output import hardware, print_table, seconds_per_call
from bench.speed.targets import check_speed_targets, numpy_swarm_seconds, swarm_seconds
from gpuopt import GpuoptError
from gpuopt.backend.codegen.moves import MoveKind
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.device import Device
from gpuopt.backend.engine.engine import Engine
from gpuopt.hardware.choice import working_gpu
from gpuopt.plans import reference
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.search.recourse.choice import program_for

_BACKENDS = ("numpy", "cpu", "cuda")
_WORK = {"accumulation": "a whole schedule", "swarm": "a particle", "moves": "a valued block move"}
# Scale of the deposit, scenarios, particles. Each series varies one of them from the first case.
_BASE = (0.25, 30, 15)
_SERIES = {"blocks": (0.0625, 0.25, 1), "scenarios": (1, 30, 100), "particles": (15, 60, 240)}


@dataclass(frozen=True)
class Timing:
    blocks: int
    scenarios: int
    particles: int
    seconds: dict[str, dict[str, float]]  # by back end and work


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the JSON and the plot")
    parser.add_argument("--device", type=int, help="which GPU")


def run(arguments: argparse.Namespace) -> bool:
    devices: list[Device] = [Cpu()]
    try:
        devices.append(working_gpu(arguments.device))
        print(devices[-1].description)
    except GpuoptError as reason:
        print(f"CUDA is not run: {reason}")
    record, series = compare(devices)
    arguments.out.mkdir(parents=True, exist_ok=True)
    (arguments.out / "evaluators.json").write_text(json.dumps(record, indent=1))
    _plot(series, arguments.out / "evaluators.png")
    print(f"\nThe JSON and the plot are in {arguments.out}")
    return check_speed_targets()


def compare(devices: list[Device]) -> tuple[dict[str, Any], dict[str, list[Timing]]]:
    """Print the tables. Returns their figures, and the timings of each series."""
    cases = {
        name: [(*_BASE[:axis], size, *_BASE[axis + 1 :]) for size in sizes]
        for axis, (name, sizes) in enumerate(_SERIES.items())
    }
    timings = {case: _time_case(devices, *case) for case in dict.fromkeys(c for each in cases.values() for c in each)}
    compiling = {device.name: _compile_seconds(device) for device in devices}

    def cells(seconds: dict[str, float], unit: float) -> list[str]:
        return [f"{seconds[name] / unit:,.2f}" if name in seconds else "not run" for name in _BACKENDS]

    for work, unit in _WORK.items():
        rows = [
            [
                f"{t.blocks:,}",
                str(t.scenarios),
                str(t.particles),
                *cells({b: s[work] for b, s in t.seconds.items()}, 1e-6),
            ]
            for t in timings.values()
            if work == "swarm" or t.particles == _BASE[2]
        ]
        print(f"\n{work.capitalize()}: µs for {unit}")
        print_table(["Blocks", "Scenarios", "Particles", "NumPy", "CPU", "CUDA"], rows)
    print_table(["", "CPU", "CUDA"], [["Seconds to compile", *cells(compiling, 1)[1:]]])
    record = {
        "hardware": hardware(),
        "devices": [device.description for device in devices],
        "compile_seconds": compiling,
        "timings": [asdict(timing) for timing in timings.values()],
    }
    return record, {name: [timings[case] for case in each] for name, each in cases.items()}


def _time_case(devices: list[Device], scale: float, scenarios: float, particles: float) -> Timing:
    problem, plan = prepared(copper_study(scale, int(scenarios)))
    engines = [copper_engine(problem, plan.clusterings, device, "float32", int(particles)) for device in devices]
    fit(engines[0], plan)
    plan = engines[0].slots.plan()
    inflow, shares = reference.accumulate(problem, plan), stream_shares(problem, plan)
    in_numpy = {
        "accumulation": seconds_per_call(lambda: reference.accumulate(problem, plan), 0.3),
        "swarm": numpy_swarm_seconds(problem, plan, int(particles)),
        # NumPy has no sparse update: a move costs it a whole flow evaluation.
        "moves": seconds_per_call(lambda: reference.value_flows(problem, inflow, plan.purchases, shares), 0.3),
    }
    seconds = {"numpy": in_numpy}
    seconds |= {device.name: _time_engine(engine, plan) for device, engine in zip(devices, engines, strict=True)}
    return Timing(problem.blocks, problem.scenarios, int(particles), seconds)


def _time_engine(engine: Engine, plan: Plan) -> dict[str, float]:
    problem, annealer = engine.problem, fit(engine, plan)
    temperature = move_to_stage(annealer, 0.5)

    def accumulate() -> None:
        engine.slots.accumulate()
        engine.device.wait()

    def batch() -> None:
        annealer.anneal_in_windows(temperature, {MoveKind.BLOCK: 1})
        engine.device.wait()

    for work in (accumulate, batch):
        work()
        score = engine.scorer.score()[0].objective
        expected = reference.value_plan(problem, engine.slots.plan())
        np.testing.assert_allclose(
            score, expected.objective, atol=1e-4 * (np.abs(expected.cash).sum(0).mean() + expected.penalty)
        )
    valued, started = engine.mover.tally().valued.sum(), time.perf_counter()
    for _ in range(10):
        batch()
    per_move = (time.perf_counter() - started) / int(engine.mover.tally().valued.sum() - valued)
    per_schedule = seconds_per_call(accumulate, 0.3) / engine.chains
    return {"accumulation": per_schedule, "swarm": swarm_seconds(engine, plan), "moves": per_move}


def _compile_seconds(device: Device) -> float:
    problem, _ = prepared(copper_study(_BASE[0]))
    program = program_for(problem)
    source = program.source(target := device.target("float32", problem.scenarios))
    started = time.perf_counter()
    device.compile(f"// {uuid.uuid4()} is in no cache\n{source}", target.width)
    return time.perf_counter() - started


def _plot(series: dict[str, list[Timing]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 9), layout="constrained")
    for (work, unit), row in zip(_WORK.items(), figure.subplots(3, 3, sharey="row"), strict=True):
        row[0].set_ylabel(f"{work}: µs for {unit}")
        for (name, timings), axes in zip(series.items(), row, strict=True):
            sizes = [getattr(timing, name) for timing in timings]
            for backend in timings[0].seconds:
                axes.loglog(sizes, [1e6 * timing.seconds[backend][work] for timing in timings], "o-", label=backend)
            axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
            axes.set_xticks([], minor=True)
            axes.set_xlabel(name)
    figure.axes[0].legend()
    figure.suptitle(hardware() + ("" if "cuda" in series["blocks"][0].seconds else "; CUDA not run"))
    figure.savefig(path)
