"""A run that kills itself at a chosen moment, as a power cut or the system would."""

import os
import signal
import sys
from types import SimpleNamespace

import numpy as np

from gpuopt.api import result
from gpuopt.backend.engine.memory import Memory
from gpuopt.search.run import run
from tests.helpers.commands import job


def run_until_killed(settings, during, launches, steps):
    """After so many launches: at once, so many arrays into the next save, or so many steps into the run's files."""
    left = {"launches": launches, "steps": steps}

    def count_down(name):
        left[name] -= 1
        return left[name] < 0

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    def before(owner, name, action):
        original = getattr(owner, name)
        setattr(owner, name, lambda *arguments, **options: (action(), original(*arguments, **options))[1])

    def on_event(event, _):
        if event in ("os.rename", "os.remove", "os.mkdir") and count_down("steps"):
            die()

    # A launch takes a millisecond, so that the same moments are saved on any machine.
    run.time = SimpleNamespace(perf_counter=lambda: (launches - left["launches"]) / 1000)
    before(Memory, "launch", lambda: count_down("launches") and during == "search" and die())
    if during == "save":
        before(np.lib.format, "write_array", lambda: left["launches"] < 0 and count_down("steps") and die())
    if during == "files":
        before(result, "write_run_folder", lambda: sys.addaudithook(on_event))
    job(**settings)
