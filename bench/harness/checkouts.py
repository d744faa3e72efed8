"""Searches in this checkout and in another, each in a process that waits between requests."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from gpuopt import GpuoptError
from gpuopt.loading.study import merged

HERE = Path(__file__).parents[2]

Search = Callable[[dict[str, Any]], dict[str, Any]]


def experiment(*names: str) -> dict[str, Any]:
    """What these files of conf/experiment override in the copper study, each on top of the one before."""
    return reduce(merged, (YAML(typ="safe").load(HERE / f"conf/experiment/{name}.yaml")["study"] for name in names))


def without_money(overrides: dict[str, Any]) -> dict[str, Any]:
    """A copper mine's overrides with no tax and no limit on the yearly step."""
    return {key: value for key, value in overrides.items() if key not in ("tax", "quantities")}


def as_first_released(overrides: dict[str, Any]) -> dict[str, Any]:
    """The same with no ramps and no least rate either, which every release can read."""
    mine = overrides["mines"]["pit"]
    pushbacks = {key: value for key, value in mine["pushbacks"].items() if key not in ("ramp", "min_rate")}
    kept = {key: value for key, value in without_money(overrides).items() if key != "attributes"}
    return kept | {"mines": {"pit": mine | {"pushbacks": pushbacks}}}


def require_checkout(checkout: Path) -> None:
    if not (checkout / "gpuopt" / "__main__.py").is_file():
        raise GpuoptError(f"{checkout}: it is no checkout of gpuopt. Make one with git worktree add.")


@contextmanager
def worker(checkout: Path) -> Iterator[Search]:
    require_checkout(checkout)
    command = [sys.executable, str(Path(__file__).with_name("checkout_worker.py"))]
    environment = {**os.environ, "PYTHONPATH": str(checkout.absolute())}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
    ) as process:

        def search(request: dict[str, Any]) -> dict[str, Any]:
            assert process.stdin and process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise GpuoptError(f"{checkout}: its search failed. See its message above.")
            return json.loads(answer)

        yield search
