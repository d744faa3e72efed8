"""The manual's examples run."""

import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def test_the_python_example_runs_the_study_example(tmp_path):
    (tmp_path / "study.yaml").write_text(example("study.md", "yaml"))
    rows = [f"{20 * x},0,{15 * z},1e6,1,0.9,{x / 10},1.2,{z / 4}\n" for x in range(8) for z in range(4)]
    (tmp_path / "blocks.csv").write_text("x,y,z,tonnes,cu_1,cu_2,cu_3,cu_4,cu_5\n" + "".join(rows))
    (tmp_path / "example.py").write_text(example("command-line.md", "python"))
    run = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout.split()[0]) > 0
