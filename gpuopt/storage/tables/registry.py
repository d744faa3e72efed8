"""The tables of a plan's run folder."""

from collections.abc import Iterator

from gpuopt.storage.tables import (
    calendar,
    cash_flow,
    clusters,
    convergence,
    cut_offs,
    diversions,
    drawings,
    ledger,
    omf,
    operating_rule,
    paraview,
    policy,
    purchases,
    pushbacks,
    ramps,
    reserves,
    rule_ledger,
    schedule,
    solution,
    streams,
    surfaces,
    tonnage,
)
from gpuopt.storage.tables.stored_table import File, RunContents

TABLES = (
    schedule.TABLE,
    tonnage.TABLE,
    policy.TABLE,
    purchases.TABLE,
    streams.TABLE,
    diversions.TABLE,
    operating_rule.TABLE,
    clusters.TABLE,
    ledger.TABLE,
    cash_flow.TABLE,
    calendar.TABLE,
    reserves.TABLE,
    rule_ledger.TABLE,
    surfaces.TABLE,
    paraview.TABLE,
    omf.TABLE,
    pushbacks.TABLE,
    ramps.TABLE,
    drawings.TABLE,
    cut_offs.TABLE,
    solution.TABLE,
    convergence.TABLE,
)


def plan_files(run: RunContents) -> Iterator[File]:
    """One at a time, so that only one is in memory."""
    for table in TABLES:
        yield from table.files(run)
