"""Reading what gpuopt writes: tables, and the data of a report's page."""

import csv
import json
import re

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq


def rows_of(folder):
    with (folder / "sweep.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def page_data(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text(encoding="utf-8"), re.DOTALL)[1])


def pit_boxes(path):
    """The board's view of the pit has none of its own."""
    return [each for each in page_data(path)["pits"] if "box" in each]


def drawn(path, title, name, which=None):
    (chart,) = (each for each in page_data(path)["charts"] if each["title"] == title)
    (trace,) = (each for each in chart["traces"] if each.get("name") == name and each.get("set") in (which, None))
    return np.array(trace["y"], dtype=float)


def by_period_and_scenario(path, column, **keys):
    """Summed over the rows that match."""
    table = pq.read_table(path)
    for key, value in keys.items():
        table = table.filter(pc.field(key) == value)
    period, scenario, values = (table[name].to_numpy() for name in ("period", "scenario", column))
    totals = np.zeros((period.max(), scenario.max()))
    np.add.at(totals, (period - 1, scenario - 1), values)
    return totals


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
