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

import gpuopt
from bench.harness.checkouts import HERE
from bench.harness.copper import copper_study
from bench.harness.output import hardware, print_table
from bench.speed.evaluators import compare
from gpuopt.backend.devices.cpu import Cpu
from gpuopt.backend.devices.cuda import Cuda, count_gpus
from gpuopt.hardware.choice import working_gpu

_LAST_LINES = 200  # of the tests' output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("gpu-report.json"))
    parser.add_argument("--value", type=float, default=6.59e9, help="the copper objective that each must reach")
    parser.add_argument("--limits", type=float, nargs="+", default=[5, 10, 20, 40, 80, 160], help="seconds to try")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="most of which must reach it")


def run(arguments: argparse.Namespace) -> bool:
    count_gpus()
    parts = {
        "self_check": lambda: working_gpu(0).identity,
        "tests": _device_tests,
        "evaluators": lambda: compare([Cpu(), Cuda(0)])[0],
        "time_to_value": lambda: time_to_value(copper_study(), arguments.value, arguments.limits, arguments.seeds),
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


def time_to_value(study: gpuopt.Study, value: float, limits: list[float], seeds: list[int]) -> dict[str, Any]:
    """A search paces itself by its limit and peaks at its end, so each limit is a run of its own."""
    found: dict[str, Any] = {}
    for backend in ("cpu", "cuda"):
        gpuopt.optimize(study, time_limit=min(limits), backend=backend)  # compiles
        runs, reached_in = [], None
        for limit in sorted(limits):
            summaries = [gpuopt.optimize(study, time_limit=limit, seed=seed, backend=backend).summary for seed in seeds]
            runs += [
                {key: each[key] for key in ("seed", "seconds", "moves", "objective", "bound")} for each in summaries
            ]
            if 2 * sum(each["objective"] >= value for each in summaries) > len(seeds):
                reached_in = max(each["seconds"] for each in summaries)
                break
        found[backend] = {"seconds": reached_in, "runs": runs}
    cells = [
        f"over {max(limits):g}" if each["seconds"] is None else f"{each['seconds']:.1f}" for each in found.values()
    ]
    print_table(["", "CPU", "CUDA"], [[f"Seconds to {value:,.0f}", *cells]])
    return {"value": value, **found}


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
