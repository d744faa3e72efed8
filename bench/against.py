"""This checkout against another one: whether a seed gives the same plan, and how long that takes."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from bench.output import Goal, print_goals, print_table
from gpuopt import GpuoptError

_HERE = Path(__file__).parent.parent
_PLAN_FILES = ("schedule.csv", "policy.csv", "capex.csv", "streams.parquet")
_MOST_TIME_RATIO = 1.03
# The paper restarts every 600,000 moves. Sooner restarts bring them, and the added scenarios, into a short run.
_PAPER_RESTARTS = 4


@dataclass(frozen=True)
class _Case:
    study: str  # as a setting of the command line
    moves: dict[str, int]  # by solver


@dataclass(frozen=True)
class _Timed:
    plan: list[bytes]  # by _PLAN_FILES
    objective: float
    bound: float | None
    seconds: float  # of the whole command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", type=Path, help="the other checkout; it runs in this environment")
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds babbitt/ and minelib/")
    parser.add_argument("--repeats", type=int, default=3, help="each with its own seed; their times are summed")
    parser.add_argument("--threads", type=int, default=2)


def run(arguments: argparse.Namespace) -> bool:
    if not (arguments.checkout / "gpuopt" / "__main__.py").is_file():
        raise GpuoptError(f"{arguments.checkout}: it is no checkout of gpuopt. Make one with git worktree add.")
    rows, goals = [], []
    for name, case in _cases(arguments.data).items():
        for solver, moves in case.moves.items():
            settings = [case.study, f"solver={solver}", f"threads={arguments.threads}"]
            settings += [f"solver.restart_every={moves // _PAPER_RESTARTS}"] if solver == "paper" else []
            ours, theirs = _take_turns(arguments.checkout, settings, moves, arguments.repeats)
            differing = sum((a.plan, a.bound) != (b.plan, b.bound) for a, b in zip(ours, theirs, strict=True))
            seconds = [sum(each.seconds for each in runs) for runs in (ours, theirs)]
            objectives = [f"{runs[0].objective:,.0f}" for runs in (ours, theirs)]
            rows.append([name, solver, f"{moves:,}", *objectives, *(f"{each:.1f}" for each in seconds)])
            print(" ".join(rows[-1]), file=sys.stderr, flush=True)
            goals.append(Goal(f"{name}, {solver}: seeds whose plan or bound differs", differing, 0, at_most=True))
            goals.append(Goal(f"{name}, {solver}: time ratio", seconds[0] / seconds[1], _MOST_TIME_RATIO, at_most=True))
    print_table(["Case", "Solver", "Moves", "Objective, seed 0", "The other's", "Seconds", "The other's"], rows)
    return print_goals(goals)


def _cases(data: Path | None) -> dict[str, _Case]:
    """On copper_small and flow-1 the default solver gets enough moves to reach its reheating."""
    flow = _HERE / "tests" / "conformance" / "flow-1" / "study.yaml"
    cases = {
        "copper_small": _Case("+experiment=copper_small", {"default": 50_000_000, "paper": 60_000}),
        "flow-1": _Case(f"study_file='{flow}'", {"default": 5_000_000, "paper": 200_000}),
    }
    if data:
        babbitt, kd = (data.absolute() / path for path in ("babbitt/study.yaml", "minelib/kd/kd.cpit"))
        cases["babbitt"] = _Case(f"study_file='{babbitt}'", {"default": 10_000_000, "paper": 40_000})
        cases["kd"] = _Case(f"study_file='{kd}'", {"default": 20_000_000, "paper": 200_000})
    return cases


def _take_turns(other: Path, settings: list[str], moves: int, repeats: int) -> tuple[list[_Timed], list[_Timed]]:
    """This checkout's runs and the other's. Which goes first alternates, so that a drift in speed hits both."""
    checkouts, runs = (_HERE, other), (list[_Timed](), list[_Timed]())
    for checkout in checkouts:
        _timed(checkout, [*settings, "iterations=1"])  # fills the caches
    for seed in range(repeats):
        for side in (seed % 2, 1 - seed % 2):
            runs[side].append(_timed(checkouts[side], [*settings, f"iterations={moves}", f"seed={seed}"]))
    return runs


def _timed(checkout: Path, settings: list[str]) -> _Timed:
    with tempfile.TemporaryDirectory() as scratch:
        folder, started = Path(scratch, "run"), time.perf_counter()
        command = [sys.executable, "-m", "gpuopt", *settings, "time_limit=null", "backend=cpu", f"out='{folder}'"]
        # `python -m` prefers the package in its working folder to the installed one.
        finished = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
        seconds = time.perf_counter() - started
        if finished.returncode:
            raise GpuoptError(f"{checkout}: {' '.join(settings)} failed.\n{finished.stderr[-2000:]}")
        summary = json.loads((folder / "summary.json").read_text())
        plan = [(folder / name).read_bytes() for name in _PLAN_FILES]
    return _Timed(plan, summary["objective"], summary["bound"], seconds)
