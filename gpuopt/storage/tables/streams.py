"""streams.parquet: the shares out of each stockpile and processor, by period and scenario."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gpuopt.formats.table import Table
from gpuopt.model.network import Stream
from gpuopt.plans.feasibility import (
    READ_TOLERANCE,
)
from gpuopt.plans.plan import Plan, stream_shares
from gpuopt.problem.problem import Problem
from gpuopt.storage.tables.columns import (
    parquet_or_csv,
)
from gpuopt.storage.tables.stored_table import one_file
from gpuopt.support.arrays import Floats
from gpuopt.support.errors import GpuoptError


def streams_table(problem: Problem, plan: Plan) -> Any:
    streams, shares = problem.network.streams, stream_shares(problem, plan)
    is_sent = np.array([stream.target is not None for stream in streams], dtype=bool)
    stream, period, scenario = np.nonzero(shares.swapaxes(0, 1) * is_sent[:, None, None])
    columns = {
        "source": pa.array([each.source for each in streams], pa.string()).take(stream),
        "target": pa.array([each.target for each in streams], pa.string()).take(stream),
    }
    return pa.table(
        {**columns, "period": period + 1, "scenario": scenario + 1, "share": shares[period, stream, scenario]}
    )


def read_shares(problem: Problem, folder: Path) -> Floats:
    network, locations = problem.network, problem.spec.locations
    shares = np.zeros((problem.periods, len(network.streams), problem.scenarios))
    if not (path := parquet_or_csv(folder, "streams")) and not network.streams:
        return shares
    table = Table(path or folder / "streams.csv", ["source", "target", "period", "scenario", "share"])
    source, target = (table.choices(column, list(locations)) for column in ("source", "target"))
    is_link = np.array([[to in location.to for to in locations] for location in locations.values()])
    table.refuse(~is_link[source, target], "this source does not send to this target. Use one under its 'to'.")
    period = table.integers("period", 1, problem.periods) - 1
    scenario = table.integers("scenario", 1, problem.scenarios) - 1
    link = source * len(locations) + target
    table.refuse_repeats(
        (link * problem.periods + period) * problem.scenarios + scenario, "stream, period and scenario"
    )
    share = table.numbers("share")
    table.refuse(share < 0, "the share is negative. Use 0 to 1.")
    numbers = {stream: number for number, stream in enumerate(network.streams)}
    stream = np.array([[numbers.get(Stream(a, b), -1) for b in locations] for a in locations])[source, target]
    is_choice = stream >= 0
    table.refuse(~is_choice & (np.abs(share - 1) > READ_TOLERANCE), "a processor's only outlet takes all. Write 1.")
    shares[period[is_choice], stream[is_choice], scenario[is_choice]] = share[is_choice]
    for name, streams in network.splits.items():
        sent = shares[:, streams].sum(axis=1)
        is_pile = locations[name].stockpile
        faulty = (sent - 1 if is_pile else np.abs(sent - 1)) > READ_TOLERANCE
        if faulty.any():
            t, s = np.argwhere(faulty)[0]
            raise GpuoptError(
                f"{table.path}: the shares out of {name} sum to {sent[t, s]:.7g} in period {t + 1}, scenario {s + 1}. "
                f"Make them sum to {'at most ' if is_pile else ''}1."
            )
        if is_pile:
            # What rounding leaves of an emptied pile must not read as a pile with a grade.
            shares[:, streams.stop - 1] = np.where(np.abs(1 - sent) < 1e-15, 0, 1 - sent)
    return shares


TABLE = one_file("streams.parquet", streams_table)
