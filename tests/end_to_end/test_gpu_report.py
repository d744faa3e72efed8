"""`python -m bench gpu`, under the stand-in for CuPy."""

import json

import pytest

from bench.gpu.jobs import Job
from bench.gpu.report import report
from bench.gpu.time_to_quality import time_to_quality
from tests.helpers.studies import write_random

pytestmark = [pytest.mark.slow, pytest.mark.emulated]


def test_the_report_has_every_part_even_after_one_fails(tmp_path, fake_cupy):
    settings = [f"study_file={write_random(tmp_path, 2)}", "hold_out=1"]
    jobs = [Job(name, lambda: settings, dict, value, (0.2, 0.4)) for name, value in (("near", 1e-9), ("far", 1e30))]
    parts = {"broken": lambda: 1 / 0, "jobs": lambda: time_to_quality(jobs, ["cpu"], 1, None)}
    assert not report(parts, tmp_path / "report.json")
    record = json.loads((tmp_path / "report.json").read_text())
    assert (record["failed"], record["broken"][-1]) == (["broken"], "ZeroDivisionError: division by zero")
    assert record["gpu"].startswith("Emulated")
    within, beyond = (record["jobs"][name]["cpu"] for name in ("near", "far"))
    assert (within["seconds"], len(within["attempts"])) == (within["attempts"][0]["seconds"], 1)
    assert (beyond["seconds"], len(beyond["attempts"])) == (None, 2)
