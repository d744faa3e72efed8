"""Timing, and how benchmarks print."""

import multiprocessing
import platform
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from gpuopt.support.machine import usable_cores

Outcome = TypeVar("Outcome")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    return f"{names[0] if names else platform.processor()}, {usable_cores()} cores, Python {platform.python_version()}"


def seconds_per_call(work: Callable[[], object], budget: float = 1.0) -> float:
    """The median of five batches, after one call to warm up."""
    work()
    batches = []
    for _ in range(5):
        started, calls = time.perf_counter(), 0
        while calls == 0 or time.perf_counter() - started < budget / 5:
            work()
            calls += 1
        batches.append((time.perf_counter() - started) / calls)
    return statistics.median(batches)


def apart(work: Callable[..., Outcome], *arguments: Any) -> Outcome:
    """In a new process, whose time and memory are then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """As Markdown, ready for docs/explanation/benchmarks.md."""
    widths = [max(len(row[column]) for row in [header, *rows]) for column in range(len(header))]
    print()
    for row in [header, ["-" * width for width in widths], *rows]:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) + " |", flush=True)


@dataclass(frozen=True)
class Goal:
    name: str
    measured: float
    target: float
    at_most: bool = False

    @property
    def is_met(self) -> bool:
        return self.measured <= self.target if self.at_most else self.measured >= self.target


def print_goals(goals: Sequence[Goal]) -> bool:
    rows = [
        [
            g.name,
            _figure(g.measured),
            f"{'<=' if g.at_most else '>='} {_figure(g.target)}",
            "met" if g.is_met else "MISSED",
        ]
        for g in goals
    ]
    print_table(["Target", "Measured", "Wanted", ""], rows)
    return all(goal.is_met for goal in goals)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def peak_gigabytes() -> float:
    """Of this process."""
    import resource  # Windows has none, and can run the other benchmarks

    return gigabytes_of(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def gigabytes_of(ru_maxrss: int) -> float:
    return ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
