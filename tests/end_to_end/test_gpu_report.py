"""`python -m bench gpu`, under the stand-in for CuPy."""

import json

import pytest

import gpuopt
from bench.gpu.report import report, time_to_value
from tests.helpers.studies import write_tiny

pytestmark = [pytest.mark.slow, pytest.mark.emulated]


def test_the_report_has_every_part_even_after_one_fails(tmp_path, fake_cupy):
    study = gpuopt.load_study(write_tiny(tmp_path))
    parts = {
        "broken": lambda: 1 / 0,
        "within_reach": lambda: time_to_value(study, 0, [0.2, 0.1], [0]),
        "out_of_reach": lambda: time_to_value(study, 1e30, [0.2, 0.1], [0]),
    }
    assert not report(parts, tmp_path / "report.json")
    record = json.loads((tmp_path / "report.json").read_text())
    assert (record["failed"], record["broken"][-1]) == (["broken"], "ZeroDivisionError: division by zero")
    assert record["gpu"].startswith("Emulated")
    for backend in ("cpu", "cuda"):
        within, beyond = record["within_reach"][backend], record["out_of_reach"][backend]
        assert (within["seconds"], len(within["runs"])) == (within["runs"][0]["seconds"], 1)
        assert (beyond["seconds"], len(beyond["runs"])) == (None, 2)
