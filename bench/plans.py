"""Whole runs through the command line: value, time and memory."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.output import Goal, print_goals, print_table
from gpuopt import GpuoptError

_CONFORMANCE = Path(__file__).parent.parent / "tests" / "conformance"
_KD_BEST_KNOWN = 409_124_000


@dataclass(frozen=True)
class Finished:
    summary: dict[str, Any]
    seconds: float  # from process start to exit
    gigabytes: float  # peak resident memory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, help="the folder that holds babbitt/ and minelib/")


def run_command_line(*settings: str) -> Finished:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "gpuopt", *settings, f"out='{folder}'"], stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise GpuoptError(f"gpuopt {' '.join(settings)} failed:\n{log.read()}")
        summary = json.loads(Path(folder, "summary.json").read_text())
    return Finished(
        summary, time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def run(arguments: argparse.Namespace) -> bool:
    cases = {
        "optimum-1": [f"study_file='{_CONFORMANCE}/optimum-1/study.yaml'", "time_limit=10"],
        "optimum-2": [f"study_file='{_CONFORMANCE}/optimum-2/study.yaml'", "time_limit=10"],
        "kd": [f"study_file='{arguments.data}/minelib/kd/kd.cpit'", "time_limit=120"],
        "babbitt": [f"study_file='{arguments.data}/babbitt/study.yaml'", "time_limit=300"],
        "copper": ["+experiment=copper"],
    }
    runs = {name: run_command_line(*settings) for name, settings in cases.items()}
    rows = [[n, f"{r.summary['objective']:,.0f}", f"{r.seconds:.0f}", f"{r.gigabytes:.2f}"] for n, r in runs.items()]
    print_table(["Case", "Objective", "Seconds in all", "GB"], rows)
    goals = []
    for name in ("optimum-1", "optimum-2"):
        optimum = json.loads((_CONFORMANCE / name / "expected.json").read_text())["objective"]
        goals.append(Goal(f"{name}, % of the optimum", 100 * runs[name].summary["objective"] / optimum, 99.9))
    goals += [
        Goal("kd, % of the best known", 100 * runs["kd"].summary["objective"] / _KD_BEST_KNOWN, 95),
        Goal("Babbitt", runs["babbitt"].summary["objective"], 7e9),
        Goal("Copper, minutes", runs["copper"].seconds / 60, 12, at_most=True),
        Goal("Copper, GB", runs["copper"].gigabytes, 4, at_most=True),
    ]
    return print_goals(goals)
