"""Whole runs, each in a process of its own: value, gap, time and memory."""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import gpuopt
from bench.harness.output import apart, hardware, peak_gigabytes, print_table

SOLVERS: dict[str, dict[str, Any]] = {
    "default": {},
    "no-relaxation": {"relaxation": False},
    "paper": {"name": "paper"},
    "literal": {"name": "paper", "literal": True},
}


@dataclass(frozen=True)
class Case:
    name: str
    study: Callable[[], gpuopt.Study]
    seconds: float
    target: float | None = None  # of the objective
    target_gap: float | None = None
    is_optimum: bool = False  # whether the target is; a run then ends once it is reached


@dataclass(frozen=True)
class Finished:
    case: str
    solver: str
    seed: int
    objective: float | None = None  # None if there was no plan
    bound: float | None = None
    gap: float | None = None
    trace: list[tuple[float, float]] = field(default_factory=list)  # seconds of search, and the best objective
    to_target: float | None = None  # seconds
    seconds: float = 0  # from the start of the process to its saved run folder
    gigabytes: float = 0
    solution: str = ""  # in MineLib's format


def add_run_arguments(parser: argparse.ArgumentParser, solvers: list[str]) -> None:
    parser.add_argument("--cases", nargs="+", metavar="NAME", help="all by default")
    parser.add_argument("--solvers", nargs="+", choices=[*SOLVERS, *solvers], default=["default", "paper", *solvers])
    parser.add_argument("--seeds", type=int, nargs="+", help="0 to 2, or to 19 for an optimum; others get the first")
    parser.add_argument("--time-factor", type=float, default=1, help="on every time limit")
    parser.add_argument("--out", type=Path, default=Path("outputs/bench"), help="for the plot and the run folders")


def chosen(cases: list[Case], arguments: argparse.Namespace) -> list[Case]:
    names = [case.name for case in cases]
    if unknown := set(arguments.cases or ()) - set(names):
        raise gpuopt.GpuoptError(f"--cases: there is no {min(unknown)}. Use some of: {', '.join(names)}.")
    return [case for case in cases if case.name in (arguments.cases or names)]


def run_solvers(case: Case, arguments: argparse.Namespace, gap_limit: float | None = None) -> list[Finished]:
    seconds, seeds = case.seconds * arguments.time_factor, arguments.seeds or range(20 if case.is_optimum else 3)
    return [
        run_apart(case, solver, seed, seconds, gap_limit if solver == "default" else None, arguments.out)
        for solver in arguments.solvers
        if solver in SOLVERS
        for seed in seeds[: None if solver == "default" else 1]
    ]


def run_apart(
    case: Case,
    solver: str,
    seed: int,
    seconds: float,
    gap_limit: float | None,
    out: Path | None,
    start: Path | None = None,
) -> Finished:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(out or scratch, f"{case.name}-{solver}-{seed}")
        finished = apart(_run, case, solver, seed, seconds, gap_limit, folder, time.time(), start)
    print(" ".join(_cells(finished)), file=sys.stderr, flush=True)
    return finished


def _run(
    case: Case,
    solver: str,
    seed: int,
    seconds: float,
    gap_limit: float | None,
    folder: Path,
    started: float,
    start: Path | None,
) -> Finished:
    study, seen = case.study(), list[gpuopt.Progress]()

    def watch(progress: gpuopt.Progress) -> None:
        if progress.objective is not None and (
            not seen or (progress.objective, progress.bound) != (seen[-1].objective, seen[-1].bound)
        ):
            seen.append(progress)

    def is_optimal() -> bool:
        return case.is_optimum and bool(seen) and (seen[-1].objective or 0) >= (case.target or 0)

    try:
        result = gpuopt.optimize(
            study,
            time_limit=seconds,
            gap_limit=gap_limit,
            seed=seed,
            start=start,
            solver=SOLVERS[solver],
            on_progress=watch,
            should_stop=is_optimal,
        )
    except gpuopt.GpuoptError as error:
        print(error, file=sys.stderr)
        return Finished(case.name, solver, seed)
    result.save(folder, overwrite=True)
    trace = [(each.seconds, each.objective) for each in seen if each.objective is not None]
    if case.target is not None:
        times = [moment for moment, objective in trace if objective >= case.target]
    else:
        times = [each.seconds for each in seen if each.gap is not None and each.gap <= (case.target_gap or 0)]
    peak = peak_gigabytes()
    solution = (folder / "solution.sol").read_text() if study.spec.minelib else ""
    figures = result.objective, result.bound, result.gap, trace, min(times, default=None), time.time() - started, peak
    return Finished(case.name, solver, seed, *figures, solution)


def _cells(run: Finished) -> list[str]:
    figures = (run.objective, ",.0f"), (run.bound, ",.0f"), (run.gap, ".2%"), (run.to_target, ".0f")
    figures_in_all = (run.seconds or None, ".0f"), (run.gigabytes or None, ".2f")
    return [
        run.case,
        run.solver,
        str(run.seed),
        *("none" if v is None else format(v, f) for v, f in figures + figures_in_all),
    ]


def print_runs(runs: list[Finished], plot: Path) -> None:
    header = ["Case", "Solver", "Seed", "Objective", "Bound", "Gap", "Seconds to target", "Seconds in all", "GB"]
    print_table(header, [_cells(run) for run in runs])
    plot_runs(runs, plot)


def plot_runs(runs: list[Finished], path: Path) -> None:
    from matplotlib.figure import Figure

    names = list(dict.fromkeys(run.case for run in runs))
    columns, rows = min(len(names), 3), -(-len(names) // 3)
    figure = Figure(figsize=(4.5 * columns, 3.5 * rows), layout="constrained")
    colours = {solver: f"C{index}" for index, solver in enumerate(dict.fromkeys(run.solver for run in runs))}
    for index, name in enumerate(names, 1):
        axes, own = figure.add_subplot(rows, columns, index), [run for run in runs if run.case == name and run.trace]
        bounds = [run.bound for run in own if run.bound]
        top = min(bounds) if bounds else 1.001 * max((run.trace[-1][1] for run in own), default=1)
        for run in own:
            seconds, shortfalls = zip(*((moment, 100 * (1 - value / top)) for moment, value in run.trace), strict=True)
            axes.step(
                seconds,
                shortfalls,
                ".-",
                where="post",
                color=colours[run.solver],
                label=f"{run.solver} {run.seed}",
                markevery=[-1],
            )
        axes.set(title=name, yscale="log", xlabel="seconds", ylabel=f"% below the {'bound' if bounds else 'best plan'}")
        axes.legend(fontsize="small")
    figure.suptitle(hardware(), fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    print(f"\nThe convergence plot is {path}")
