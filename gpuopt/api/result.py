"""What `optimize`, `evaluate` and `operate` return."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.batching.member import current_member
from gpuopt.model.indicators import indicators_of
from gpuopt.plans.plan import gap_between
from gpuopt.plans.valued import HELD_OUT, OPTIMIZED, Valued
from gpuopt.plans.width import width_figures
from gpuopt.pushbacks.ramps.figures import ramp_figures
from gpuopt.pushbacks.schedule_constraints import wide_shares
from gpuopt.report.apart import write_report_apart
from gpuopt.report.write import write_report
from gpuopt.search.run.budget import TraceRow
from gpuopt.storage.run_folder import require_departure_kept, spare_folders, write_run_folder
from gpuopt.storage.tables.columns import with_plain_text
from gpuopt.storage.tables.policy import policy_table
from gpuopt.storage.tables.registry import plan_files
from gpuopt.storage.tables.reserves import Reserves
from gpuopt.storage.tables.schedule import schedule_table
from gpuopt.storage.tables.stored_table import File, RunContents
from gpuopt.storage.tables.surfaces import grid_figures
from gpuopt.support.arrays import Floats
from gpuopt.support.files import WriteError
from gpuopt.support.warnings import collected


class Result:
    """A plan and its value. Money is discounted, and means are over the scenarios."""

    def __init__(
        self,
        own: Valued,
        held_out: Valued | None,
        facts: dict[str, Any],
        trace: list[TraceRow] | None = None,
        inputs: Sequence[File] = (),
    ) -> None:
        """`inputs` are files that the study reads from the run's own folder."""
        self._inputs = inputs
        self._problem, self._plan, self._valuation = own.problem, own.plan, own.valuation
        self._sets = {OPTIMIZED: own} | ({HELD_OUT: held_out} if held_out else {})
        self._facts, self._trace, self._warnings = facts, trace, collected()

    @property
    def objective(self) -> float:
        """The mean NPV less the mean penalty; with `risk_aversion`, moved towards that of the worst scenarios."""
        return self._valuation.objective

    @property
    def npv(self) -> float:
        """The mean discounted cash, after purchases and tax."""
        return float(self._valuation.npv.mean())

    @property
    def npv_by_scenario(self) -> Floats:
        """The NPV in each scenario that was optimized on."""
        return self._valuation.npv

    @property
    def irr(self) -> float | None:
        """The internal rate of return of the mean cash flow, as a share. None if it has none."""
        return self._sets[OPTIMIZED].statement.irr

    @property
    def payback(self) -> float | None:
        """The years until the mean cash flow's running total last turns positive. None if it does not end so."""
        return self._sets[OPTIMIZED].statement.payback

    @property
    def cash_flow(self) -> dict[str, Floats]:
        """The columns of cash_flow.csv, with `revenue`, `operating_cost` and `depreciation`, each by period from 0 and
        by scenario. They are not discounted."""
        statement = self._sets[OPTIMIZED].statement
        totals = {"revenue": statement.revenue, "operating_cost": statement.operating_cost}
        lines = {"cash": statement.cash, **statement.cash_lines, **totals, "depreciation": statement.depreciation}
        return {name: each.copy() for name, each in lines.items()}

    @property
    def penalty(self) -> float:
        """The mean cost of missed limits, and of any mining width and departure. It is no cash."""
        return self._valuation.penalty

    @property
    def bound(self) -> float | None:
        """No plan of this study has a higher objective. None if there is no proof; `summary` then says why."""
        return self._facts.get("bound")

    @property
    def gap(self) -> float | None:
        """(bound - objective) / abs(bound)"""
        return gap_between(self.objective, self.bound)

    @property
    def schedule(self) -> Any:
        """A pyarrow table of when each block is mined, as in schedule.csv. Its period is null if that is never."""
        return with_plain_text(schedule_table(self._problem, self._plan))

    @property
    def reserves(self) -> Any:
        """A pyarrow table by mine, pushback, period, destination and resource class, as in reserves.csv."""
        return with_plain_text(Reserves.of(self._problem, self._plan).table())

    @property
    def policy(self) -> Any:
        """A pyarrow table of where each cluster goes in each period, as in policy.csv."""
        return policy_table(self._problem, self._plan)

    @property
    def quantities(self) -> dict[str, Floats]:
        """Each of the study's quantities, by period and scenario."""
        return dict(zip(self._problem.spec.quantities, self._valuation.quantities.copy(), strict=True))

    @property
    def purchases(self) -> dict[str, dict[int, int]]:
        """For each capex option, the units bought by period."""
        return {
            option: {int(period): int(units[period]) for period in np.flatnonzero(units)}
            for option, units in zip(self._problem.spec.capex, self._plan.purchases, strict=True)
        }

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        tested = self._sets.get(HELD_OUT)
        return {
            **self._sets[OPTIMIZED].figures(),
            "bound": self.bound,
            "gap": self.gap,
            "width_cost": self._valuation.width_cost,
            **({"departure_cost": self._valuation.departure_cost} if self._problem.departure else {}),
            "totals": self._sets[OPTIMIZED].totals(),
            **width_figures(self._problem, self._plan.period),
            **self._pushback_figures(),
            **self._life_figures(),
            HELD_OUT: tested and {**tested.figures(), "broken_hard_limits": tested.breaches()},
            "grids": grid_figures(self._problem),
            **self._facts,
            "warnings": list(self._warnings),
        }

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write the run folder, with its report. A run that is there already is replaced only with `overwrite`.

        If the system refuses the write, a search's plan is kept in another folder, which the error names.
        """
        folder = Path(folder)
        if self._problem.departure:
            require_departure_kept(folder, self._problem.study)
        try:
            self._write_tables(folder, overwrite)
        except WriteError as error:
            if not (self._trace and (spare := self._kept_elsewhere(folder))):
                raise
            cure = f"The new plan is safe in {spare}, and any earlier run is as it was."
            raise WriteError(error.fault, cure) from None
        try:
            (write_report_apart if current_member().reports_apart else write_report)(folder)
        except WriteError as error:
            raise WriteError(error.fault, f"The plan is saved; task=report plan={folder} writes its report.") from None

    def _write_tables(self, folder: Path, overwrite: bool) -> None:
        files = chain(self._inputs, plan_files(RunContents(self._sets, self._trace)))
        write_run_folder(folder, self._problem.study, files, self.summary, overwrite)

    def _kept_elsewhere(self, folder: Path) -> Path | None:
        for spare in spare_folders(folder):
            try:
                self._write_tables(spare, overwrite=False)
            except WriteError:
                with suppress(OSError):
                    spare.rmdir()
                continue
            with suppress(WriteError):
                write_report(spare)
            return spare
        return None

    def _pushback_figures(self) -> dict[str, Any]:
        if not self._problem.spec.has_pushbacks:
            return {}
        design_gap = gap_between(self.objective, self._facts.get("design_bound"))
        problem, plan = self._problem, self._plan
        figures = wide_shares(problem, plan.design, plan.period)
        for _, deposit, blocks in problem.mines_with_ramps():
            is_mined, tonnage = plan.period[blocks] < problem.periods, problem.tonnage[blocks]
            figures[deposit.name] |= ramp_figures(deposit, plan.design[blocks], is_mined, tonnage)
        return {"pushbacks": figures, "design_gap": design_gap}

    def _life_figures(self) -> dict[str, Any]:
        if not indicators_of(self._problem.model):
            return {}
        dug = {deposit.name: self._plan.parts(blocks)[1] + 1 for _, deposit, blocks in self._problem.mines()}
        return {"lives": {name: [int(own.min()), int(own.max())] if len(own) else None for name, own in dug.items()}}
