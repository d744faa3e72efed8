"""How each job of a sweep ended. Its jobs may be other processes, so they leave this in the sweep's folder."""

import json
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import replacing, writing

RECORDS = ".jobs"


@dataclass
class Record:
    home: Path  # of all the sweep's records
    job: int
    overrides: list[str]
    folder: str  # the job's own
    started: float | None = None  # by time.perf_counter

    @classmethod
    def of(cls, hydra_config: Any) -> Self:
        home, overrides = Path(hydra_config.sweep.dir).absolute() / RECORDS, list(hydra_config.overrides.task)
        return cls(home, hydra_config.job.num, overrides, hydra_config.runtime.output_dir)

    def keep(self, status: str, error: str = "") -> None:
        seconds = 0 if self.started is None else time.perf_counter() - self.started
        about = {"job": self.job, "overrides": self.overrides, "folder": self.folder}
        text = json.dumps({**about, "status": status, "error": error, "seconds": seconds})
        with writing(self.home), replacing(self.home / f"{self.job}.json") as draft:
            draft.write_text(text, encoding="utf-8")

    def begin(self) -> None:
        """From here on, a job that says no more was killed."""
        self.started = time.perf_counter()
        self.keep("killed")

    @contextmanager
    def noting_failure(self, opening: str = "") -> Iterator[None]:
        """An error is printed and kept, and not raised, since that would end the other jobs."""
        try:
            yield
        except GpuoptError as error:
            print(f"error: {opening}{error}", file=sys.stderr)
            self.keep("failed", str(error))
        except Exception as error:
            traceback.print_exc()
            self.keep("failed", repr(error))


def read_records(home: Path) -> list[dict[str, Any]]:
    paths = sorted(home.glob("[0-9]*.json"), key=lambda path: int(path.stem))
    return [json.loads(path.read_bytes()) for path in paths]
