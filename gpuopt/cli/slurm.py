"""A sweep's job under submitit: it saves its search before Slurm takes its node, and is then run again."""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

from gpuopt.cli.stopping import Stopped, exit_status

_PATIENCE = 20  # seconds for Slurm's answer; it kills a job 30 s after SIGTERM, by default


def submit(work: Callable[[Any], None], parts: Sequence[Any], launcher: dict[str, Any]) -> None:
    """Do the work on each part as a job of an array, with the settings of Hydra's launcher, and wait for them all."""
    import submitit
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    class Repeatable:
        def __call__(self, part: Any) -> None:
            work(part)

        def checkpoint(self, part: Any) -> Any:
            """submitit requeues only what has this method."""
            return submitit.helpers.DelayedSubmission(self, part)

    cluster = "slurm" if launcher["_target_"].endswith("SlurmLauncher") else "local"
    common = {each.name for each in fields(BaseQueueConf)}
    settings = {
        key if key in common else f"{cluster}_{key}": each for key, each in launcher.items() if key != "_target_"
    }
    at_start = {key: settings.pop(key) for key in list(settings) if key.endswith("max_num_timeout")}
    executor = submitit.AutoExecutor(settings.pop("submitit_folder"), cluster, **at_start)
    executor.update_parameters(**settings)
    jobs = executor.map_array(Repeatable(), parts)
    for job in jobs:
        job.wait()
    for job in jobs:
        job.results()


class Requeueing:
    """Takes over submitit's warning signal, on which it would leave at once, and makes it a request to stop."""

    def __init__(self) -> None:
        self._warning = signal.Signals[f"SIG{os.environ.get('SUBMITIT_PREEMPT_SIGNAL', 'USR2')}"]
        self._is_warned, self._while_idle = False, signal.getsignal(signal.SIGTERM)
        self._requeue = signal.signal(self._warning, self._on_warning)

    @classmethod
    def if_submitted(cls) -> "Requeueing | None":
        return cls() if "SUBMITIT_FOLDER" in os.environ else None

    def leave_if_due(self) -> None:
        """Call this once the job has stopped. If it is to run again, the process ends here: a result would tell the
        sweep that the job is over."""
        from submitit.core.utils import UncompletedJobError

        signal.signal(self._warning, signal.SIG_IGN)
        job = _as_slurm_has_it()
        is_preempted = job.get("JobState") == "RUNNING" and job.get("PreemptTime", "None") != "None"
        if (self._is_warned or is_preempted) and not _is_requeued(job) and callable(self._requeue):
            # Slurm may kill the very command that asks for it. A job that may not run again keeps its plan.
            with suppress(UncompletedJobError, subprocess.SubprocessError):
                self._requeue(self._warning, None)
            job = _as_slurm_has_it()
        if _is_requeued(job):
            sys.exit(exit_status(signal.SIGTERM))

    def _on_warning(self, *_: object) -> None:
        self._is_warned = True
        if signal.getsignal(signal.SIGTERM) == self._while_idle:  # no search has anything to save
            raise Stopped(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)


def _is_requeued(job: dict[str, str]) -> bool:
    return int(job.get("Restarts", 0)) > int(os.environ.get("SLURM_RESTART_COUNT", 0))


def _as_slurm_has_it() -> dict[str, str]:
    """This job's fields. There are none in submitit's local mode, or if Slurm does not answer."""
    if os.environ.get("SUBMITIT_EXECUTOR") != "slurm":
        return {}
    array, task = (os.environ.get(f"SLURM_ARRAY_{part}_ID") for part in ("JOB", "TASK"))
    command = ["scontrol", "show", "job", f"{array}_{task}" if array else os.environ["SLURM_JOB_ID"]]
    try:
        shown = subprocess.run(command, capture_output=True, errors="replace", timeout=_PATIENCE).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    return dict(re.findall(r"\b(Restarts|JobState|PreemptTime)=(\w+)", shown))
