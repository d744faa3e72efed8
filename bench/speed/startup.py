"""How long the command line keeps its user waiting, with warm caches: for help, for the search and for the report."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench.harness.output import Goal, print_goals

_GPUOPT = (sys.executable, "-m", "gpuopt")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--repeats", type=int, default=3, help="of which the median counts")


def run(arguments: argparse.Namespace) -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        whole, repeats = Path(scratch, "whole"), range(arguments.repeats)
        _seconds("+experiment=copper", "time_limit=30", f"out={whole}")
        starts, stops = zip(*(_start_and_stop(Path(scratch, str(number))) for number in repeats), strict=True)
        timings = {
            "--help": ([_seconds("--help") for _ in repeats], 1),
            "+experiment=copper, until its search begins": (list(starts), 10),
            "from SIGTERM in that search to a whole run folder": (list(stops), 10),
            "task=report on copper": ([_seconds("task=report", f"plan={whole}") for _ in repeats], 20),
        }
        megabytes = (whole / "report.html").stat().st_size / 1e6
    goals = [Goal(f"Seconds: {name}", statistics.median(each), most, True) for name, (each, most) in timings.items()]
    return print_goals([*goals, Goal("MB of that report", megabytes, 15, at_most=True)])


def _seconds(*settings: str) -> float:
    started = time.perf_counter()
    subprocess.run([*_GPUOPT, *settings], check=True, capture_output=True)
    return time.perf_counter() - started


def _start_and_stop(out: Path) -> tuple[float, float]:
    """A search writes its first checkpoint once it has valued its first plan."""
    started, command = time.perf_counter(), [*_GPUOPT, "+experiment=copper", f"out={out}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (out / "checkpoint.npz").exists():
            time.sleep(0.02)
        begun = time.perf_counter()
        time.sleep(5)
        signalled = time.perf_counter()
        process.terminate()
    is_whole = (out / "report.html").exists()
    return begun - started, time.perf_counter() - signalled if is_whole else float("inf")
