"""`python -m gpuopt`: Hydra composes the settings, and gpuopt.jobs runs them."""

import sys
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from gpuopt.errors import GpuoptError


def main() -> None:
    failures = []

    @hydra.main(config_path="pkg://gpuopt.conf", config_name="config", version_base="1.3")
    def job(config: DictConfig) -> None:
        from gpuopt.jobs import run_job

        hydra_config = HydraConfig.get()
        is_sweep = hydra_config.mode == RunMode.MULTIRUN
        try:
            settings = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
            run_job(settings, Path(hydra_config.runtime.output_dir), is_sweep)
        except (GpuoptError, OmegaConfBaseException) as error:
            # Leaving now would end a sweep's other jobs, and raising would print a traceback.
            print(f"error: {error}", file=sys.stderr)
            failures.append(error)

    # Hydra makes its folder before the job starts. With `out`, a single run makes its own, when it has a result.
    OmegaConf.register_new_resolver("if_given", lambda value, yes, no: no if value is None else yes, replace=True)
    try:
        job()
    except KeyboardInterrupt:
        sys.exit(130)
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
