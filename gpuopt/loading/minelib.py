"""MineLib instances (Espinoza, Goycoolea, Moreno and Newman, 2013) as ordinary studies."""

import hashlib
import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from gpuopt.formats.minelib import Line, one_per_block, read_lines
from gpuopt.support.arrays import Floats
from gpuopt.support.cache import cached
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import require_file


class _Instance:
    """The headers and sections of a problem file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.headers: dict[str, Line] = {}
        self.sections: dict[str, list[Line]] = {}
        section: list[Line] = []
        for line in read_lines(path):
            if line.words[0][0].isalpha():
                # Some published files write their keys with spaces, as in "DISCOUNT RATE".
                split = 1 if line.words[0].upper() in ("NAME", "TYPE") else sum(w[0].isalpha() for w in line.words)
                key = "_".join(line.words[:split]).upper()
                if key in self.headers:
                    raise line.error(f"{key} is given twice. Keep one.")
                self.headers[key] = Line(path, line.number, line.words[split:])
                section = self.sections[key] = []
            else:
                section.append(line)
        known = ("OBJECTIVE_FUNCTION", "RESOURCE_CONSTRAINT_LIMITS", "RESOURCE_CONSTRAINT_COEFFICIENTS")
        for key, lines in self.sections.items():
            if lines and key not in known:
                raise lines[0].error(
                    f"data under '{key}', which is no section that gpuopt reads. Use {', '.join(known)}."
                )

    def header(self, key: str) -> Line:
        if key not in self.headers:
            raise GpuoptError(f"{self.path}: {key} is missing. Add the line '{key}:'.")
        return self.headers[key]

    def count(self, key: str) -> int:
        return self.header(key).index(0, 100_000_000, key)

    def section(self, key: str) -> list[Line]:
        self.header(key)
        return self.sections[key]


def import_minelib(path: Path) -> dict[str, Any]:
    """The study of a UPIT, CPIT or PCPSP file. Its blocks are written to the cache as Parquet."""
    instance, kind = _Instance(path), path.suffix[1:].upper()
    if "TYPE" in instance.headers and [word.upper() for word in instance.header("TYPE").words] != [kind]:
        raise instance.header("TYPE").error(f"the TYPE is not {kind}. Give the file the extension of its type.")
    blocks, periods, resources, rate = instance.count("NBLOCKS"), 1, 0, 0.0
    if kind != "UPIT":
        periods, resources = instance.count("NPERIODS"), instance.count("NRESOURCE_SIDE_CONSTRAINTS")
        instance.header("DISCOUNT_RATE").require(1, "DISCOUNT_RATE: rate")
        rate = instance.header("DISCOUNT_RATE").real(0)
    if "NGENERAL_SIDE_CONSTRAINTS" in instance.headers and instance.count("NGENERAL_SIDE_CONSTRAINTS"):
        raise instance.header("NGENERAL_SIDE_CONSTRAINTS").error(
            "general side constraints are not read. Write them as resources, or as the limits of a study file."
        )
    suffixes = [f"_to_{d}" for d in range(instance.count("NDESTINATIONS"))] if kind == "PCPSP" else [""]
    locations = [f"destination_{d}" for d in range(len(suffixes))] if kind == "PCPSP" else ["plant"]
    columns = _block_columns(instance, blocks, resources, suffixes)
    amounts = [name for name in columns if name not in ("x", "y", "z")]

    def total(name: str) -> str:
        places = locations if kind == "PCPSP" else ["pit"]
        return " + ".join(f"{place}.{name}{suffix}" for place, suffix in zip(places, suffixes, strict=True))

    # MineLib leaves its first period undiscounted.
    quantities: dict[str, Any] = {"profit": {"value": total("value"), "price": 1 + rate}}
    for resource, limits in enumerate(_limits(instance, resources, periods)):
        use = {"label": f"Resource {resource}", "value": total(f"resource_{resource}")}
        quantities[f"use_{resource}"] = {**use, "hard": True, **limits}
    require_file(path.with_suffix(".prec"))
    centres = np.column_stack([columns[axis] for axis in "xyz"])
    on_grid = (centres == centres.round()).all() and len(np.unique(centres, axis=0)) == blocks
    mine = {
        "blocks": str(_cached_blocks(columns)),
        "block_size": [1, 1, 1] if on_grid else None,
        "fields": {name: name for name in amounts},
        "missing": dict.fromkeys(amounts, "keep"),
        "precedence": path.with_suffix(".prec").name,
    }
    return {
        "name": f"MineLib {path.name}",
        "minelib": True,
        "periods": periods,
        "discount_rate": rate,
        "mines": {"pit": mine},
        "attributes": {name: name for name in amounts},
        "materials": {"rock": {"to": locations, "clusters": "blocks" if len(locations) > 1 else 1}},
        "locations": {name: {} for name in locations},
        "quantities": quantities,
        "report": {"grades": {}, **({"tonnage": f"resource_0{suffixes[0]}"} if resources else {})},
    }


def _block_columns(instance: _Instance, blocks: int, resources: int, suffixes: list[str]) -> dict[str, Floats]:
    """`suffixes` tells the destinations apart; a CPIT file has one, and does not number it."""
    values = one_per_block(instance.section("OBJECTIVE_FUNCTION"), blocks, instance.path)
    geometry_path = instance.path.with_suffix(".blocks")
    geometry = one_per_block(list(read_lines(geometry_path)), blocks, geometry_path)
    columns = {axis: np.array([line.real(position) for line in geometry]) for position, axis in enumerate("xyz", 1)}
    for line in values:
        line.require(1 + len(suffixes), "block" + " value" * len(suffixes))
    for position, suffix in enumerate(suffixes, 1):
        columns[f"value{suffix}"] = np.array([line.real(position) for line in values])
    use, is_numbered = np.full((resources, len(suffixes), blocks), np.nan), suffixes != [""]
    for line in instance.section("RESOURCE_CONSTRAINT_COEFFICIENTS") if resources else ():
        line.require(3 + is_numbered, f"block {'destination ' * is_numbered}resource amount")
        destination = line.index(1, len(suffixes), "destination") if is_numbered else 0
        cell = line.index(1 + is_numbered, resources, "resource"), destination, line.index(0, blocks, "block")
        if not math.isnan(use[cell]):
            raise line.error("this block and resource are given twice. Keep one.")
        use[cell] = line.real(2 + is_numbered)
    return columns | {f"resource_{r}{suffixes[d]}": np.nan_to_num(use[r, d]) for r, d in np.ndindex(use.shape[:2])}


def _limits(instance: _Instance, resources: int, periods: int) -> list[dict[str, list[float | None]]]:
    sides = {"L": ["max"], "G": ["min"], "I": ["min", "max"]}
    lines = instance.section("RESOURCE_CONSTRAINT_LIMITS") if resources else []
    if len(lines) != resources * periods:
        raise GpuoptError(f"{instance.path}: {len(lines)} limits. Give one for each resource in each period.")
    limits: list[dict[str, list[float | None]]] = [{} for _ in range(resources)]
    seen = set()
    for line in lines:
        resource, period = line.index(0, resources, "resource"), line.index(1, periods, "period")
        kind = line.words[2].upper() if len(line.words) > 2 else ""
        if kind not in sides or (resource, period) in seen:
            raise line.error("write one of 'r t L max', 'r t G min' or 'r t I min max' for each resource and period.")
        seen.add((resource, period))
        line.require(3 + len(sides[kind]), f"resource period {kind} {' '.join(sides[kind])}")
        for position, side in enumerate(sides[kind], 3):
            if math.isfinite(level := line.real(position, infinite=True)):
                limits[resource].setdefault(side, [None] * periods)[period] = level
    return limits


def _cached_blocks(columns: dict[str, Floats]) -> Path:
    digest = hashlib.sha256(repr(list(columns)).encode() + np.array(list(columns.values())).tobytes()).hexdigest()
    return cached(f"minelib/{digest[:24]}.parquet", lambda draft: pq.write_table(pa.table(columns), draft))
