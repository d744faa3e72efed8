"""A search's state on disk: NumPy's .npz, holding arrays and one JSON text, and nothing that could run."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.errors import GpuoptError
from gpuopt.files import replacing, writing
from gpuopt.model.clusters import Centres, Clustering, join_clusters
from gpuopt.model.plan import Plan
from gpuopt.model.problem import Problem

FORMAT = 1
State = dict[str, Any]  # what JSON can hold, and arrays anywhere in it

_DECISIONS = ("period", "policy", "block_policy", "purchases", "shares")


def write_checkpoint(path: Path, state: State) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := f"array_{len(arrays)}"] = value
        return {"$array": name}

    text = json.dumps({"format": FORMAT, **state}, default=set_aside)
    with writing(path.parent), replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, state=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_checkpoint(path: Path) -> State:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            text = arrays["state"].tobytes()
            state = json.loads(text, object_hook=lambda each: arrays[each["$array"]] if "$array" in each else each)
    except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        raise GpuoptError(f"{path}: it is damaged, or is no checkpoint. Restore it, or start again.") from None
    if state.get("format") != FORMAT:
        raise GpuoptError(f"{path}: it is of format {state.get('format')}, and this gpuopt reads {FORMAT}. Upgrade.")
    return state


def plan_state(plan: Plan) -> State:
    return {name: getattr(plan, name) for name in _DECISIONS}


def plan_from(state: State, clusterings: list[Clustering]) -> Plan:
    return Plan(clusterings, *(state[name] for name in _DECISIONS))


def clusters_state(clusterings: list[Clustering]) -> list[Any]:
    return [[[k, each.centres, each.scale] for k, each in mine.centres.items()] for mine in clusterings]


def clusters_from(state: list[Any], problem: Problem) -> list[Clustering]:
    return [
        join_clusters(deposit, {material: Centres(centres, scale) for material, centres, scale in mine})
        for deposit, mine in zip(problem.deposits, state, strict=True)
    ]
