"""Runs the searches that checkouts.py asks for, a line of JSON each. It uses only what every release has."""

import hashlib
import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import gpuopt

_PLAN_FILES = ("schedule.csv", "policy.csv", "capex.csv", "streams.parquet")


def _digest(result: gpuopt.Result) -> str:
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        plan = b"".join(Path(folder, name).read_bytes() for name in _PLAN_FILES)
    return hashlib.sha256(plan + repr(result.bound).encode()).hexdigest()


def _peak_bytes() -> int:
    """Of this process so far. Linux alone tells it."""
    status = Path("/proc/self/status")
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0]) if status.exists() else 1


def _note(busy: list[tuple[float, float]], _: gpuopt.Progress) -> None:
    """Keep the clock and the processor time of the first call and of the last."""
    busy[1:] = [(time.perf_counter(), time.process_time())]


if __name__ == "__main__":
    for line in sys.stdin:
        asked, started, busy = json.loads(line), time.perf_counter(), list[tuple[float, float]]()
        result = gpuopt.optimize(
            gpuopt.load_study(*asked["study"]), on_progress=partial(_note, busy), **asked["settings"]
        )
        seconds, (searching, working) = time.perf_counter() - started, np.subtract(busy[-1], busy[0])
        answer = {
            "seconds": seconds,
            "objective": result.objective,
            "gap": result.gap,
            "peak_bytes": _peak_bytes(),
            "busy_cores": working / searching,
        }
        print(json.dumps(answer | {"digest": asked.get("wants_digest") and _digest(result)}), flush=True)
