"""The command line, as a process of its own or, which is quicker, within this one."""

import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import yaml

from gpuopt.cli.jobs import run_job

GPUOPT = [sys.executable, "-m", "gpuopt"]


def command(folder, *settings, **options):
    return subprocess.run([*GPUOPT, *settings], cwd=folder, capture_output=True, text=True, **options)


def job(**settings):
    config = yaml.safe_load((files("gpuopt.conf") / "config.yaml").read_text())
    defaults = {key: value for key, value in config.items() if key not in ("defaults", "hydra")}
    given = {key: str(value) if isinstance(value, Path) else value for key, value in settings.items()}
    run_job({**defaults, "solver": {"name": "default"}, "backend": "cpu", **given}, Path("unused"), None)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def objective(folder):
    return summary(folder)["objective"]


def stop_after(moves):
    """Arguments that stop a search once it has made so many moves."""
    seen = []
    return {"on_progress": seen.append, "should_stop": lambda: bool(seen) and seen[-1].moves >= moves}
