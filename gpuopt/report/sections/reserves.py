"""The section on reserves: the ore that the plan mines, and what a tonne and a unit of product cost."""

import numpy as np

from gpuopt.formats.table import Table
from gpuopt.plans.risk import CONVENTION
from gpuopt.report import plots
from gpuopt.report.page import Section, Sheet
from gpuopt.report.stored import StoredRun
from gpuopt.storage.tables.reserves import KEYS, RESERVE_TOTALS
from gpuopt.study.cost_lines import own_attributes

NO_CODE = "These are the plan's own figures. They are no statement of reserves under any reporting code."


class ReserveRows:
    """One of the two tables of reserves. `keys` has KEYS as text, with a blank for all."""

    def __init__(self, run: StoredRun, name: str) -> None:
        spec = run.spec
        others = [each for each in own_attributes(spec) if each != spec.tonnage]
        self.headings = {f"total_{spec.tonnage}": spec.tonnage}
        self.headings |= {f"grade_{each.name}": each.heading for each in run.grades}
        self.headings |= {f"total_{each}": each for each in others}
        columns = [column + suffix for column in self.headings for suffix in ("", "_p90", "_p10")]
        table = Table(run.folder / name, [*KEYS, *columns])
        self.keys = {key: np.take(text.labels, text.codes) for key in KEYS for text in [table.text(key, blank="")]}
        self.keys["period"] = np.take(["", *run.names[1:]], table.integers("period", 1, spec.periods, blank=0))
        # (rows, headings, 3): the mean, P90 and P10
        self.figures = np.array([table.numbers_or_nan(each) for each in columns]).T.reshape(-1, len(self.headings), 3)

    def ore_by(self, *keys: str) -> list[int]:
        is_own = [(self.keys[key] != "") == (key in keys) for key in KEYS[1:]]
        return np.flatnonzero((self.keys["kind"] == "ore") & np.all(is_own, axis=0)).tolist()


def reserves(run: StoredRun) -> Section:
    sheets = []
    if (run.folder / RESERVE_TOTALS).exists() and run.totals["ore"]:
        rows = ReserveRows(run, RESERVE_TOTALS)
        has_mines, has_classes = len(run.spec.mines) > 1, any(each.resource_class for each in run.spec.mines.values())
        groupings = [*[("class",)] * has_classes, *[("mine",)] * has_mines, ("mine", "pushback"), ("destination",)]
        note = "Each mean is followed by its range from P90 to P10. " + CONVENTION
        lines = [_line(run, rows, row) for keys in (*groupings, ()) for row in rows.ore_by(*keys)]
        title = "Ore, as it leaves the mines"
        sheets = [Sheet(title, ["", *rows.headings.values()], lines, note * (len(run.sets[0].npv) > 1))]
    lead = f"Ore is what is first sent to a plant or a stockpile. {NO_CODE}"
    return Section("Reserves", lead, _tiles(run), sheets)


def _line(run: StoredRun, rows: ReserveRows, row: int) -> list[str]:
    words = {"mine": "{}", "pushback": "pushback {}", "destination": "To {}", "class": "{}"}
    name = ", ".join(form.format(rows.keys[key][row]) for key, form in words.items() if rows.keys[key][row])
    cells = []
    for mean, low, high in (map(plots.rounded, each) for each in rows.figures[row]):
        cells.append(mean + f" ({low} to {high})" * (len(run.sets[0].npv) > 1 and low != high))
    return [name or "In all", *cells]


def _tiles(run: StoredRun) -> list[tuple[str, str, str]]:
    totals, currency = run.totals, run.spec.report.currency
    tonne = "tonne" if run.spec.weighs_tonnes else f"unit of {run.spec.tonnage}"

    def price(amount: float | None) -> str:
        written = f"{amount:,.2f}" if amount and 1 <= abs(amount) < 100 else plots.figure(amount or 0)
        return "none" if amount is None else currency + " " * currency[-1:].isalpha() + written

    strip = "none" if totals["strip_ratio"] is None else f"{totals['strip_ratio']:.2f}"
    shared = "the operating cost" + ", shared as the revenue is" * (len(totals["products"]) > 1)
    return [
        ("Strip ratio", strip, f"{plots.rounded(totals['waste'])} of waste to {plots.rounded(totals['ore'])} of ore"),
        (f"Cost per {tonne} mined", price(totals["cost_per_tonne_mined"]), "the whole operating cost"),
        (f"Cost per {tonne} of ore", price(totals["cost_per_tonne_of_ore"]), "the whole operating cost"),
        *(
            (f"{each['label']}: cost per {each['unit'] or 'unit'}", price(each["cost_per_unit"]), shared)
            for each in totals["products"].values()
        ),
    ]
