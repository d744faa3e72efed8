"""Hydra composes the settings, and gpuopt.cli.jobs runs them, alone or in a sweep."""

import os
import re
import sys
import traceback
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpuopt.cli import sweep
from gpuopt.cli.arguments import for_hydra
from gpuopt.cli.composing import explained
from gpuopt.cli.records import Record
from gpuopt.cli.sharing import Share
from gpuopt.cli.stopping import Stopped, exit_status
from gpuopt.cli.waiting import Waiting
from gpuopt.support.errors import GpuoptError
from gpuopt.support.machine import out_of_memory


def run() -> int:
    """Run the command line, and return its exit status."""
    OmegaConf.register_new_resolver("run_folder", _run_folder, replace=True)
    OmegaConf.register_new_resolver("sweep_folder", lambda out, dated: dated if out is None else out, replace=True)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that it raises its errors, and does not print them
    try:
        sys.argv[1:] = for_hydra(sys.argv[1:])
        hydra.main(config_path="pkg://gpuopt.conf", config_name="config", version_base="1.3")(_job)()
        sweep.run_waiting()
        status = 0
    except (GpuoptError, HydraException, OmegaConfBaseException, OSError) as error:
        if isinstance(error, OSError) and not (error.filename or isinstance(error, HydraException)):
            raise
        print(f"error: {_message(error)}", file=sys.stderr)
        status = 1
    except Exception:
        if not sweep.is_begun():
            raise
        traceback.print_exc()
        status = 1  # the launcher failed; what its jobs did is still worth listing
    except KeyboardInterrupt as interrupt:
        status = exit_status(interrupt.signal if isinstance(interrupt, Stopped) else None)
    except SystemExit as ending:
        if not sweep.is_begun():
            raise
        status = 1 if ending.code else 0
    return max(status, sweep.finish())


def _message(error: Exception) -> str:
    if isinstance(error, HydraException):
        return explained(error, sys.argv[1:])
    if isinstance(error, OSError):  # Hydra makes the dated folder, and a sweep's
        return f"{error.filename}: {error.strerror}. Check its permissions, or choose another 'out'."
    return str(error) if isinstance(error, GpuoptError) else f"command line: {' '.join(str(error).split())}"


def _run_folder(task: str, out: Any, dated: str) -> str:
    """The folder for Hydra to make before the job starts: the dated one, or "." if the job makes its own or needs
    none."""
    return dated if out is None and task not in ("check", "report") else "."


def _job(config: DictConfig) -> None:
    hydra_config = HydraConfig.get()
    added = re.findall(r"^\+{1,2}study\.constants\.([^.=]+)", "\n".join(hydra_config.overrides.task), re.MULTILINE)
    work = partial(_run, config, Path(hydra_config.runtime.output_dir), added)
    if hydra_config.mode == RunMode.MULTIRUN:
        record = Record.of(hydra_config)
        if "batch" not in config:
            return sweep.run_member(work, config, record)
        with record.noting_failure():
            sweep.wait_for_batch(Waiting(record, _resolved(config), added))
        return None
    try:
        work(None)
    except GpuoptError as error:
        sys.exit(f"error: {error}")


def _resolved(config: DictConfig) -> Any:
    try:
        return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise GpuoptError(_message(error)) from None


def _run(config: DictConfig, hydra_folder: Path, added_constants: list[str], share: Share | None) -> None:
    from gpuopt.cli.jobs import run_job

    try:
        run_job(_resolved(config), hydra_folder, share, added_constants)
    except MemoryError:
        raise out_of_memory("The study") from None
