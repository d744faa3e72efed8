"""A run folder's tables as arrays. Nothing here needs the block files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.expressions.arithmetic import compute
from gpuopt.formats.table import Table
from gpuopt.loading.study import planned_model, stored_study
from gpuopt.model.canonical.objective import objective_of
from gpuopt.plans.risk import risk_adjusted
from gpuopt.plans.statement import Statement, statement_of
from gpuopt.plans.totals import totals_of
from gpuopt.plans.valued import HELD_OUT, OPTIMIZED, SETS
from gpuopt.storage.run_folder import FORMAT, SUMMARY
from gpuopt.storage.tables.ledger import stockpiles
from gpuopt.storage.tables.purchases import read_purchases
from gpuopt.study.grades import Grade, grades_of
from gpuopt.study.links import links
from gpuopt.study.schema import RiskAversion
from gpuopt.support.arrays import Bools, Floats, Ints
from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import read_text

_QUANTITY_COLUMNS = ("value", "min", "max", "cash", "discounted_cash", "discounted_penalty")


def read_summary(folder: Path) -> dict[str, Any]:
    """A folder's summary.json. One that is damaged, or of a later format, is refused."""
    path = folder / SUMMARY
    if not path.is_file():
        raise GpuoptError(f"{folder}: it has no {SUMMARY}. Give the folder of a finished run.")
    try:
        summary = json.loads(read_text(path))
    except (ValueError, RecursionError):
        summary = None
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        raise GpuoptError(f"{path}: it is damaged. Restore it, or make the run again with task=evaluate.")
    if summary["format"] > FORMAT:
        raise GpuoptError(f"{path}: it is of format {summary['format']}, and this gpuopt reads {FORMAT}. Upgrade.")
    return summary


@dataclass(frozen=True)
class Outcomes:
    """What a plan does in one set of scenarios. Arrays end in (T, S)."""

    name: str  # one of SETS
    title: str
    figures: dict[str, Any]  # as in the summary
    quantities: dict[str, dict[str, Floats]]  # by name and column; a limit is NaN where it does not apply
    flows: dict[tuple[str, str], Floats]  # (A, T, S) by source and target
    stocks: dict[str, Floats]  # (A, T, S)
    risk: RiskAversion | None

    @property
    def npv(self) -> Floats:
        return np.array(self.figures["npv_by_scenario"])

    @property
    def objective(self) -> Floats:
        """(S,): figures whose mean is the objective."""
        return risk_adjusted(self.risk, np.array(self.figures["objective_by_scenario"]))

    def total(self, column: str) -> Floats:
        """(T, S): a column summed over the quantities."""
        return np.sum([each[column] for each in self.quantities.values()], axis=0)

    def arriving(self, location: str) -> Floats:
        """(A, T, S): what reaches a location from all its sources."""
        nothing = np.zeros_like(next(iter(self.flows.values())))
        return sum((amounts for (_, target), amounts in self.flows.items() if target == location), nothing)


class StoredRun:
    """A plan's run folder, read for its report."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.summary = folder, read_summary(folder)
        if not (folder / "quantities.parquet").exists():
            raise GpuoptError(
                f"{folder}: it has no quantities.parquet to report on. For a plan, run task=evaluate "
                f"study_file={folder / 'study.yaml'} plan={folder}, which writes a report too."
            )
        study = stored_study(folder)
        self.is_deterministic = study.spec.design == "deterministic"
        self.is_operated = self.summary.get("task") == "operate"  # its scenarios are not those of its search
        self.model = planned_model(study)
        self.spec = spec = self.model.spec
        self.calendar, self.grades = self.model.calendar, grades_of(spec)
        self.names = self.calendar.names  # of the periods 0..T + 1
        # Where charts draw the periods 0..T. time_axis.py moves those of another calendar to their times.
        self.dates = np.arange(spec.periods + 1) + (int(self.names[0]) if self.calendar.is_yearly else 0)
        self.periods = self.dates[1:]
        self.period_name = spec.report.period if self.calendar.is_yearly else "Period"
        self.tonnage = list(spec.attributes).index(spec.tonnage)
        self.sets = self._read_sets()

    @property
    def tested(self) -> Outcomes:
        """The held-out scenarios, or those optimized on if none is held out."""
        return self.sets[-1]

    def when(self, period: int) -> str:
        """Such as "year 3", or "2027 Q1"."""
        if self.calendar.is_yearly:
            return f"{self.period_name.lower()} {self.names[period]}"
        return self.names[period] if period else "period 0"

    def spans(self, is_in: Bools) -> str:
        """The periods that are, (T,), as text: "1 to 3, 7"."""
        runs = np.split(periods := np.flatnonzero(is_in) + 1, np.flatnonzero(np.diff(periods) > 1) + 1)
        names = [[self.names[period] for period in each] for each in runs]
        return ", ".join(f"{each[0]} to {each[-1]}" if len(each) > 2 else ", ".join(each) for each in names)

    @cached_property
    def totals(self) -> dict[str, Any]:
        """As in the summary, which an earlier release wrote without them."""
        own = self.sets[0]
        sent = np.array([own.flows[route][self.tonnage] for route in self.model.network.routes])
        return totals_of(
            self.model, sent, {name: each["value"] for name, each in own.quantities.items()}, self.statement(own)
        )

    def label(self, quantity: str) -> str:
        return self.spec.quantities[quantity].label or quantity

    @cached_property
    def blends(self) -> list[str]:
        """The quantities that are ratios, and have a limit."""
        limits = zip(self.model.limits, objective_of(self.model).is_ratio, strict=True)
        return list(dict.fromkeys(limit.quantity for limit, is_ratio in limits if is_ratio))

    def grade_of(self, grade: Grade, amounts: Floats) -> Floats:
        """The grade of amounts (A, ...); NaN where there is next to nothing."""
        tonnage = np.abs(amounts[self.tonnage])
        return np.where(tonnage > 1e-4 * tonnage.max(initial=0), grade.of(self.spec, amounts), np.nan)

    @cached_property
    def purchases(self) -> Ints:
        """(K, T + 1): the units bought."""
        return read_purchases(self.spec, self.folder)

    @property
    def in_service(self) -> Floats:
        """(K, T): the units that serve."""
        return self.model.purchases.in_service(self.purchases)

    @property
    def spending(self) -> Floats:
        """(K, T + 1): what the purchases cost, not discounted."""
        return self.model.purchases.price * self.purchases

    def statement(self, outcomes: Outcomes) -> Statement:
        def at_the_end(dotted: str) -> Floats:
            """What a mine digs in period T, or a location receives."""
            place, attribute = dotted.split(".")
            own = (each for link, each in outcomes.flows.items() if link[place not in self.spec.mines] == place)
            return sum(own, 0 * outcomes.arriving(place))[list(self.spec.attributes).index(attribute), -1]

        cash = {name: each["cash"] for name, each in outcomes.quantities.items()}
        return statement_of(self.model, cash, self.purchases, lambda condition: compute(condition, at_the_end))

    def _read_sets(self) -> list[Outcomes]:
        spec = self.spec
        figures = {OPTIMIZED: self.summary} | ({HELD_OUT: self.summary[HELD_OUT]} if self.summary.get(HELD_OUT) else {})
        counts = [len(each["npv_by_scenario"]) for each in figures.values()]
        places, attributes = [*spec.mines, *spec.locations], list(spec.attributes)
        link_number = np.zeros((len(places), len(places)), dtype=int)
        for number, (source, target) in enumerate(links(spec)):
            link_number[places.index(source), places.index(target)] = number

        def read(name: str, keys: dict[str, Sequence[str]], columns: Sequence[str]) -> list[Floats]:
            """For each set, (columns, *keys, T, S); a source and its target count as one key."""
            table = Table(self.folder / name, ["set", "scenario", "period", *keys, *columns])
            index = [table.choices(key, known) for key, known in keys.items()]
            shape = [len(known) for known in keys.values()]
            if "source" in keys:
                index[:2], shape[:2] = [link_number[index[0], index[1]]], [len(links(spec))]
            if table.rows != np.prod(shape) * spec.periods * sum(counts):
                raise GpuoptError(f"{table.path}: it does not fit the run's study.yaml. Run task=evaluate again.")
            cells: tuple[Any, ...] = slice(None), table.choices("set", SETS[: len(counts)]), *index
            cells += table.integers("period", 1, spec.periods) - 1, table.integers("scenario", 1, max(counts)) - 1
            values = np.zeros((len(columns), len(counts), *shape, spec.periods, max(counts)))
            values[cells] = [table.numbers_or_nan(column) for column in columns]
            return [values[:, number, ..., :count] for number, count in enumerate(counts)]

        quantities = read("quantities.parquet", {"quantity": list(spec.quantities)}, _QUANTITY_COLUMNS)
        flows = read("flows.parquet", {"source": places, "target": places, "attribute": attributes}, ["amount"])
        stocks = read("stocks.parquet", {"stockpile": stockpiles(spec), "attribute": attributes}, ["amount"])
        own = "Operated on" if self.is_operated else "Optimized on"
        titles = [f"{own} ({counts[0]} scenario{'s' * (counts[0] > 1)})", f"Held out ({counts[-1]})"]
        return [
            Outcomes(
                name,
                "The estimate" if self.is_deterministic and name == OPTIMIZED else titles[number],
                figures[name],
                {
                    quantity: dict(zip(_QUANTITY_COLUMNS, quantities[number][:, index], strict=True))
                    for index, quantity in enumerate(spec.quantities)
                },
                dict(zip(links(spec), flows[number][0], strict=True)),
                dict(zip(stockpiles(spec), stocks[number][0], strict=True)),
                spec.risk_aversion,
            )
            for number, name in enumerate(figures)
        ]
