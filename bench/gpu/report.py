"""For whoever has a GPU: the device tests, and the CPU against the GPU. It writes one file to send to us."""

import argparse
import contextlib
import json
import subprocess
import sys
import traceback
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bench.gpu.jobs import JOBS
from bench.gpu.time_to_quality import add_job_arguments, time_to_quality
from bench.harness.checkouts import HERE
from bench.harness.output import hardware
from bench.speed.evaluators import compare
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Cuda, count_gpus
from gpuopt.hardware.choice import working_gpu

_LAST_LINES = 200  # of the tests' output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("gpu-report.json"))
    add_job_arguments(parser)


def run(arguments: argparse.Namespace) -> bool:
    count_gpus()
    jobs = [JOBS[each] for each in arguments.jobs]
    parts = {
        "self_check": lambda: working_gpu(0).identity,
        "tests": _device_tests,
        "evaluators": lambda: compare([Cpu(), Cuda(0)])[0],
        "time_to_quality": lambda: time_to_quality(jobs, ("cpu", "cuda"), arguments.cores, arguments.limits),
    }
    return report(parts, arguments.out)


def report(parts: dict[str, Callable[[], Any]], out: Path) -> bool:
    """Run every part, whatever became of the others: a failure is what we most need to see."""
    gpu = Cuda(0)
    record: dict[str, Any] = {"gpuopt": version("gpuopt"), "commit": _commit(), "cpu": hardware(), "failed": []}
    record |= {"gpu": gpu.identity, "multiprocessors": gpu.shape.multiprocessors}
    for name, part in parts.items():
        print(f"\n== {name}", flush=True)
        try:
            record[name] = part()
        except Exception:
            record[name] = traceback.format_exc().replace(str(Path.home()), "~").splitlines()
            record["failed"].append(name)
            print(record[name][-1])
        out.write_text(json.dumps(record, indent=1), encoding="utf-8")
    print(f"\nFailed: {', '.join(record['failed']) or 'nothing'}. Please send us {out}; it holds none of your studies.")
    return not record["failed"]


def _device_tests() -> str:
    command = [sys.executable, "-m", "pytest", "-m", "gpu", "-n0", "-q", "--tb=short"]
    tests = subprocess.run(command, cwd=HERE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    lines = tests.stdout.splitlines()[-_LAST_LINES:]
    if tests.returncode:
        raise RuntimeError("\n".join(lines))
    print(lines[-1])
    return lines[-1]


def _commit() -> str | None:
    with contextlib.suppress(OSError):
        return subprocess.run(["git", "rev-parse", "HEAD"], cwd=HERE, capture_output=True, text=True).stdout.strip()
    return None
