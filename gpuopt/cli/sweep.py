"""A Hydra multirun. Its jobs may be other processes, so they leave their records in the sweep's folder."""

import json
import os
import shutil
import signal
import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, read_write

from gpuopt.cli.sharing import Share, sharing, stop_flag
from gpuopt.cli.slurm import Requeueing
from gpuopt.cli.stopping import StopRequest, exit_status, handle_signals
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import replacing, writing
from gpuopt.support.machine import usable_cores

_RECORDS = ".jobs"
_AT_ONCE = "GPUOPT_JOBS_AT_ONCE"  # on one machine; workers inherit it


@dataclass(frozen=True)
class _Sweep:
    folder: Path
    request: StopRequest


_begun: list[_Sweep] = []  # in the process that launched it


class Beginning(Callback):
    """Prepares a sweep's folder; conf/config.yaml names it. It exits on a fault, since Hydra swallows a callback's
    exceptions."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        folder, request = Path(config.hydra.sweep.dir).absolute(), StopRequest(is_patient=True)
        is_used = (folder / _RECORDS).exists() or (folder / "sweep.csv").exists()
        if is_used and config.resume is not True and config.overwrite is not True:
            sys.exit(f"error: {folder}: it holds a sweep. Add resume=true, overwrite=true, or another 'out'.")
        try:
            with writing(folder):
                shutil.rmtree(folder / _RECORDS, ignore_errors=True)
                (folder / _RECORDS).mkdir(parents=True)
        except GpuoptError as error:
            sys.exit(f"error: {error}")
        os.environ[_AT_ONCE] = str(_jobs_at_once(config))

        def stop(number: int) -> None:
            stop_flag(folder / _RECORDS).touch()
            request.on_signal(number)

        handle_signals(stop)
        _begun.append(_Sweep(folder, request))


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


def run_member(work: Callable[[Share], None], config: DictConfig, hydra_config: Any) -> None:
    """Run one job of a sweep, and record how it ended. It raises nothing, since that would end the other jobs."""
    records, started = Path(hydra_config.sweep.dir).absolute() / _RECORDS, time.perf_counter()
    record = {"job": hydra_config.job.num, "overrides": list(hydra_config.overrides.task)}
    record |= {"folder": hydra_config.runtime.output_dir}
    if not _begun:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # between jobs, a worker must outlive Ctrl-C

    def keep(status: str, error: str = "") -> None:
        text = json.dumps({**record, "status": status, "error": error, "seconds": time.perf_counter() - started})
        with writing(records), replacing(records / f"{record['job']}.json") as draft:
            draft.write_text(text, encoding="utf-8")

    if stop_flag(records).exists():
        return keep("not started")
    keep("killed")
    asked = [value if isinstance(value, int) and value >= 0 else None for value in (config.threads, config.device)]
    requeueing = None
    try:
        requeueing = None if _begun else Requeueing.if_submitted()
        with sharing(records, int(os.environ.get(_AT_ONCE, 1)), config.backend, *asked) as share:
            started = time.perf_counter()
            work(share)
        keep("finished")
    except KeyboardInterrupt as interrupt:
        if _begun:
            stop_flag(records).touch()
            _begun[0].request.signal = getattr(interrupt, "signal", None) or signal.SIGINT
        keep("stopped")
        if requeueing:
            requeueing.leave_if_due()
    except GpuoptError as error:
        print(f"error: {error}", file=sys.stderr)
        keep("failed", str(error))
    except Exception as error:
        traceback.print_exc()
        keep("failed", repr(error))


def is_begun() -> bool:
    """Whether this process has launched a sweep."""
    return bool(_begun)


def finish() -> int:
    """Lists the jobs of the sweep, if there was one. Returns the exit status."""
    if not _begun:
        return 0
    from gpuopt.report.sweep import write_sweep

    folder, number = _begun[0].folder, _begun[0].request.signal
    paths = sorted((folder / _RECORDS).glob("[0-9]*.json"), key=lambda path: int(path.stem))
    records = [json.loads(path.read_bytes()) for path in paths]
    if not records:
        shutil.rmtree(folder / _RECORDS)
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
