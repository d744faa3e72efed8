"""checkpoint.npz: a search's snapshot on disk, as NumPy arrays and one JSON text, and nothing that could run.

In the text, a piece of state is an object with a "$kind", and an array is {"$array": its name in the archive}.
"""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.plans.plan import Plan
from gpuopt.problem.clusters import Centres, Clustering
from gpuopt.problem.problem import Problem
from gpuopt.search.run.snapshot import Snapshot
from gpuopt.search.solver import Solver
from gpuopt.storage.checkpoint.identity import identity, require_same
from gpuopt.storage.checkpoint.keys import KINDS, MAY_BE_ABSENT, Record, record_of
from gpuopt.storage.checkpoint.migrations import MIGRATIONS
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import replacing, writing

FORMAT = 3


_KIND_OF = {state: kind for kind, (state, _) in KINDS.items()}
_DAMAGE = (OSError, ValueError, LookupError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


class Checkpoint:
    """The checkpoint file of one problem, solver and seed."""

    def __init__(self, path: Path, problem: Problem, solver: Solver, seed: int) -> None:
        self.path, self._problem, self._identity = path, problem, identity(problem, solver, seed)

    def read(self) -> Snapshot:
        """The saved search, in any format so far. One of another study, solver or seed is refused."""
        record = read_record(self.path)
        try:
            require_same(record["identity"], self._identity, self.path)
            # A saved policy means nothing without the clusters that it was made for.
            centres = [{material: Centres(*each) for material, *each in mine} for mine in record["clusters"]]
            return _decoded(record["snapshot"], self._problem.joined(centres))
        except _DAMAGE:
            raise _damaged(self.path) from None

    def write(self, snapshot: Snapshot) -> None:
        """Replace the file. A kill at any moment leaves either the old one or the new one."""
        arrays: dict[str, Any] = {}

        def encoded(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            if isinstance(value, np.ndarray):
                arrays[name := f"array_{len(arrays)}"] = value
                return {"$array": name}
            if type(value) not in _KIND_OF:
                raise TypeError(f"a checkpoint has no keys for {type(value).__name__}: add them to checkpoint/keys.py")
            kind = _KIND_OF[type(value)]
            values = {key: getattr(value, attribute) for key, attribute in KINDS[kind][1].items()}
            return record_of(kind, **{k: v for k, v in values.items() if not (k in MAY_BE_ABSENT and _is_absent(v))})

        clusters = [
            [[material, each.centres, each.scale] for material, each in clustering.centres.items()]
            for clustering in snapshot.best.plan.clusterings
        ]
        record = {"format": FORMAT, "identity": self._identity, "clusters": clusters, "snapshot": snapshot}
        text = json.dumps(record, default=encoded)
        with writing(self.path.parent), replacing(self.path) as draft, draft.open("wb") as file:
            np.savez(file, state=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_record(path: Path) -> Record:
    """A checkpoint as plain data, migrated to the current format."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            text = arrays["state"].tobytes()
            record = json.loads(text, object_hook=lambda each: arrays[each["$array"]] if "$array" in each else each)
        if record["format"] > FORMAT:
            raise GpuoptError(f"{path}: it is of format {record['format']}, and this gpuopt reads {FORMAT}. Upgrade.")
        while record["format"] < FORMAT:
            record = MIGRATIONS[record["format"]](record)
    except _DAMAGE:
        raise _damaged(path) from None
    return record


def _is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def _damaged(path: Path) -> GpuoptError:
    return GpuoptError(f"{path}: it is damaged, or is no checkpoint. Restore it, or start again.")


def _decoded(value: Any, clusterings: list[Clustering]) -> Any:
    if isinstance(value, list):
        return [_decoded(each, clusterings) for each in value]
    if not (isinstance(value, dict) and "$kind" in value):
        return value
    (state, attributes), value = KINDS[value["$kind"]], MAY_BE_ABSENT | value
    fields = {attribute: _decoded(value[key], clusterings) for key, attribute in attributes.items()}
    return Plan(clusterings, **fields) if state is Plan else state(**fields)
