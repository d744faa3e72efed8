"""A report from a process of its own. It is nearly all Python, so several threads could only take turns at it."""

import os
import subprocess
import sys
from pathlib import Path

from gpuopt.report.write import write_report

_PROGRAM = "import sys; from gpuopt.report.write import write_report; write_report(sys.argv[1])"


def write_report_apart(folder: Path) -> None:
    """If that process fails, this one tries, and so raises the error itself."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(each or str(Path.cwd()) for each in sys.path)}
    try:
        command = [sys.executable, "-P", "-c", _PROGRAM, str(folder)]
        subprocess.run(command, env=environment, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        write_report(folder)
