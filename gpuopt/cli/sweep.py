"""A Hydra multirun: its beginning, its jobs and its end."""

import os
import shutil
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, open_dict, read_write

from gpuopt.cli.records import RECORDS, Record, read_records
from gpuopt.cli.settings import BatchSettings
from gpuopt.cli.sharing import Share, sharing, stop_flag
from gpuopt.cli.slurm import Requeueing, submit
from gpuopt.cli.stopping import StopRequest, exit_status, handle_signals
from gpuopt.cli.waiting import Waiting
from gpuopt.study.validation import validate
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import writing
from gpuopt.support.machine import usable_cores

_PLAIN_LAUNCHER = "hydra._internal.core_plugins.basic_launcher.BasicLauncher"
_AT_ONCE = "GPUOPT_JOBS_AT_ONCE"  # on one machine; workers inherit it


@dataclass(frozen=True)
class _Sweep:
    folder: Path
    request: StopRequest
    # With +launcher=batch:
    most_jobs: int | None = None
    submitit: dict[str, Any] | None = None  # the settings of Slurm's launcher, if that was chosen too
    waiting: list[Waiting] = field(default_factory=list)


_begun: list[_Sweep] = []  # in the process that launched it


class Beginning(Callback):
    """Prepares a sweep's folder; conf/config.yaml names it. It exits on a fault, since Hydra swallows a callback's
    exceptions."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder, request = Path(config.hydra.sweep.dir).absolute(), StopRequest(is_patient=True)
        is_used = (folder / RECORDS).exists() or (folder / "sweep.csv").exists()
        if is_used and config.resume is not True and config.overwrite is not True:
            sys.exit(f"error: {folder}: it holds a sweep. Add resume=true, overwrite=true, or another 'out'.")
        try:
            of_batch = _take_over_launcher(config) if "batch" in config else ()
            with writing(folder):
                shutil.rmtree(folder / RECORDS, ignore_errors=True)
                (folder / RECORDS).mkdir(parents=True)
        except GpuoptError as error:
            sys.exit(f"error: {error}")
        os.environ[_AT_ONCE] = str(_jobs_at_once(config))

        def stop(number: int) -> None:
            stop_flag(folder / RECORDS).touch()
            request.on_signal(number)

        handle_signals(stop)
        _begun.append(_Sweep(folder, request, *of_batch))


def _take_over_launcher(config: DictConfig) -> tuple[int | None, dict[str, Any] | None]:
    """Hydra only composes the jobs of a batch, with its plain launcher. Returns their number, and Slurm's settings."""
    settings = validate(BatchSettings, OmegaConf.to_container(config.batch, resolve=True), "batch")
    launcher: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
    if launcher["_target_"] == _PLAIN_LAUNCHER:
        return settings.most_jobs, None
    if "submitit" not in launcher["_target_"]:
        raise GpuoptError("+launcher=batch has the whole machine, so it goes only with slurm. Drop the other launcher.")
    with read_write(config.hydra), open_dict(config.hydra):
        config.hydra.launcher = {"_target_": _PLAIN_LAUNCHER}
    return settings.most_jobs, launcher


def _jobs_at_once(config: DictConfig) -> int:
    launcher, jobs = config.hydra.launcher, 1
    for override in OverridesParser.create().parse_overrides(list(config.hydra.overrides.task)):
        if override.is_choice_sweep() or override.is_range_sweep():
            jobs *= len(list(override.sweep_iterator()))
    if launcher._target_.endswith("JoblibLauncher"):
        wanted = launcher.n_jobs if launcher.n_jobs > 0 else max(usable_cores() + 1 + launcher.n_jobs, 1)
        with read_write(launcher):  # a worker that never gets a job would die of Ctrl-C, and take the others along
            launcher.n_jobs = min(wanted, jobs)
        return launcher.n_jobs
    # Slurm gives each job its own cores and GPU.
    return jobs if launcher._target_.endswith("LocalLauncher") else 1


def run_member(work: Callable[[Share], None], config: DictConfig, record: Record) -> None:
    """Run one job of a sweep, and record how it ended. It raises nothing, since that would end the other jobs."""
    if stop_flag(record.home).exists():
        return record.keep("not started")
    record.begin()
    asked = [value if isinstance(value, int) and value >= 0 else None for value in (config.threads, config.device)]
    with record.noting_failure(), _until_stopped(record.home, lambda: record.keep("stopped")):
        with sharing(record.home, int(os.environ.get(_AT_ONCE, 1)), config.backend, *asked) as share:
            record.begin()
            work(share)
        record.keep("finished")


@contextmanager
def _until_stopped(records: Path, on_stop: Callable[[], None] = lambda: None) -> Iterator[None]:
    """A stop ends the whole sweep, if this process launched it. Under Slurm, the job may be run again."""
    requeueing = None
    try:
        if not _begun:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # between jobs, a worker must outlive Ctrl-C
            requeueing = Requeueing.if_submitted()
        yield
    except KeyboardInterrupt as interrupt:
        if _begun:
            stop_flag(records).touch()
            _begun[0].request.signal = getattr(interrupt, "signal", None) or signal.SIGINT
        on_stop()
        if requeueing:
            requeueing.leave_if_due()


def wait_for_batch(job: Waiting) -> None:
    job.record.keep("not started")
    _begun[0].waiting.append(job)


def run_waiting() -> None:
    """Run the jobs of `+launcher=batch`, if there are any: here, or as Slurm's jobs."""
    if not (_begun and (waiting := _begun[0].waiting)):
        return
    size = _begun[0].most_jobs or len(waiting)
    batches = [waiting[first : first + size] for first in range(0, len(waiting), size)]
    if _begun[0].submitit:
        return submit(_run_batch, batches, _begun[0].submitit)
    for batch in batches:
        _run_batch(batch)


def _run_batch(waiting: list[Waiting]) -> None:
    from gpuopt.cli.batch import run_together

    records = waiting[0].record.home
    if not stop_flag(records).exists():
        with _until_stopped(records):
            run_together(waiting)


def is_begun() -> bool:
    """Whether this process has launched a sweep."""
    return bool(_begun)


def finish() -> int:
    """Lists the jobs of the sweep, if there was one. Returns the exit status."""
    if not _begun:
        return 0
    from gpuopt.report.sweep import write_sweep

    folder, number = _begun[0].folder, _begun[0].request.signal
    records = read_records(folder / RECORDS)
    if not records:
        shutil.rmtree(folder / RECORDS)
        return exit_status(number) if number else 1
    try:
        bests = write_sweep(folder, records)
    except GpuoptError as error:
        sys.exit(f"error: {error}")
    folders = {record["job"]: record["folder"] for record in records}
    for best in bests:
        opening = f"With {best.setting}, the" if best.setting else "The"
        proof = "" if best.gap is None else f" The least bound is {best.bound:,.0f}, a gap of {best.gap:.2%}."
        print(f"{opening} best plan is job {best.job}'s, in {folders[best.job]}: {best.objective:,.0f}.{proof}")
    finished = sum(record["status"] == "finished" for record in records)
    print(f"{finished} of {len(records)} jobs finished. See {folder / 'sweep.csv'} and sweep.html beside it")
    return exit_status(number) if number else int(finished < len(records))
