"""Hydra composes the settings, and gpuopt.cli.jobs runs them, alone or in a sweep."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpuopt.cli import sweep
from gpuopt.cli.sharing import Share
from gpuopt.cli.stopping import Stopped, exit_status
from gpuopt.errors import GpuoptError


def run() -> int:
    """Run the command line, and return its exit status."""
    OmegaConf.register_new_resolver("run_folder", _run_folder, replace=True)
    OmegaConf.register_new_resolver("sweep_folder", lambda out, dated: dated if out is None else out, replace=True)
    try:
        hydra.main(config_path="pkg://gpuopt.conf", config_name="config", version_base="1.3")(_job)()
        status = 0
    except KeyboardInterrupt as interrupt:
        status = exit_status(interrupt.signal if isinstance(interrupt, Stopped) else None)
    except SystemExit as ending:
        if not sweep.is_begun():
            raise
        status = 1 if ending.code else 0  # the launcher failed; what its jobs did is still worth listing
    return max(status, sweep.finish())


def _run_folder(task: str, out: Any, dated: str) -> str:
    """The folder for Hydra to make before the job starts: the dated one, or "." if the job makes its own or needs
    none."""
    return dated if out is None and task not in ("check", "report") else "."


def _job(config: DictConfig) -> None:
    hydra_config = HydraConfig.get()
    work = partial(_run, config, Path(hydra_config.runtime.output_dir))
    if hydra_config.mode == RunMode.MULTIRUN:
        return sweep.run_member(work, config, hydra_config)
    try:
        work(None)
    except GpuoptError as error:
        sys.exit(f"error: {error}")


def _run(config: DictConfig, hydra_folder: Path, share: Share | None) -> None:
    from gpuopt.cli.jobs import run_job

    try:
        settings = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise GpuoptError(f"command line: {' '.join(str(error).split())}") from None
    run_job(settings, hydra_folder, share)
