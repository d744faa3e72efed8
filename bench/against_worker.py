"""Runs the searches that bench/against.py asks for, a line of JSON each. It uses only what every release has."""

import hashlib
import json
import sys
import tempfile
import time
from pathlib import Path

import gpuopt

_PLAN_FILES = ("schedule.csv", "policy.csv", "capex.csv", "streams.parquet")


def _digest(result: gpuopt.Result) -> str:
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
        plan = b"".join(Path(folder, name).read_bytes() for name in _PLAN_FILES)
    return hashlib.sha256(plan + repr(result.bound).encode()).hexdigest()


if __name__ == "__main__":
    for line in sys.stdin:
        asked, started = json.loads(line), time.perf_counter()
        result = gpuopt.optimize(gpuopt.load_study(*asked["study"]), **asked["settings"])
        seconds = time.perf_counter() - started
        print(json.dumps({"seconds": seconds, "digest": asked["wants_digest"] and _digest(result)}), flush=True)
