"""The command line as a user runs it, timed from its start to its last run folder."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bench.harness.checkouts import HERE, require_checkout
from bench.harness.output import gigabytes_of
from gpuopt import GpuoptError


class Timed(NamedTuple):
    seconds: float
    gigabytes: float  # at its peak
    summaries: list[dict[str, Any]]  # of its jobs, in their order


def timed_command(settings: Sequence[str], checkout: Path = HERE, cores: int | None = None) -> Timed:
    """`cores` confines it to so many of this process's, on a system that can."""
    require_checkout(checkout)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(checkout.absolute()), *_own_path()])}

    def confine() -> None:
        if cores and sys.platform == "linux":
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    with tempfile.TemporaryDirectory() as scratch, Path(scratch, "log").open("w+", errors="replace") as log:
        command, started = [sys.executable, "-m", "gpuopt", *settings, "out=run"], time.perf_counter()
        process = subprocess.Popen(command, cwd=scratch, env=environment, stdout=log, stderr=log, preexec_fn=confine)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        if status:
            log.seek(0)
            raise GpuoptError(f"{' '.join(settings):.200} failed:\n{log.read()[-2000:]}")
        paths = sorted(Path(scratch, "run").glob("*/summary.json"), key=lambda path: int(path.parent.name))
        summaries = [json.loads(path.read_bytes()) for path in paths or [Path(scratch, "run/summary.json")]]
    return Timed(seconds, gigabytes_of(usage.ru_maxrss), summaries)


def price_sweep(prices: Sequence[float]) -> list[str]:
    """Copper at each of these prices."""
    return ["-m", "+experiment=copper", "study.constants.cu_price=" + ",".join(f"{each:.2f}" for each in prices)]


def _own_path() -> list[str]:
    return list(filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)))
