"""The section on the ratios that have limits: each blend in its window."""

import numpy as np

from gpuopt.report import plots
from gpuopt.report.misses import SOFT_TOLERANCE
from gpuopt.report.page import Chart, Section, Sheet, Trace
from gpuopt.report.sections.profiles import timeline
from gpuopt.report.stored import StoredRun
from gpuopt.support.arrays import Floats


def blends(run: StoredRun) -> Section:
    charts, rows = [], []
    for name in run.blends:
        traces: list[Trace] = []
        for each in run.sets:
            own = each.quantities[name]
            values, (low, high) = _while_fed(own), (plots.median_of_known(own[side]) for side in ("min", "max"))
            usual = plots.median_of_known(values)
            if np.isfinite(low + high).any():
                window = plots.band(
                    ("Lower limit", "upper"), run.periods, high + 0 * low, low, plots.GREEN, set=each.name
                )
                traces.append(window[0] | {"name": "Window", "fillcolor": plots.faded(plots.GREEN, 0.12)})
            traces += plots.limit_lines(run.periods, own, set=each.name)
            traces += plots.fan(run.periods, np.where(np.isnan(values), usual[:, None], values), set=each.name)
        charts.append(Chart(run.label(name), traces, timeline(run, run.spec.quantities[name].unit)))
        rows.append([run.label(name), *_figures(run.tested.quantities[name])])
    note = f"Over the periods and scenarios with a feed. A miss of under {SOFT_TOLERANCE:.1%} counts as within."
    sheets = [Sheet("In the window", ["", "Window", "Lowest", "Median", "Highest", "Within"], rows, note, (0, 1))]
    lead = "Each ratio that has a limit. A period with no feed is left blank."
    return Section("Blends", lead, sheets=sheets * bool(rows), charts=charts, is_sheet_whole=True)


def _while_fed(quantity: dict[str, Floats]) -> Floats:
    """A ratio with nothing to divide by is 0."""
    return np.where(quantity["value"] == 0, np.nan, quantity["value"])


def _figures(quantity: dict[str, Floats]) -> list[str]:
    values, low, high = _while_fed(quantity), quantity["min"], quantity["max"]
    ends = [
        f"{word} {' to '.join(dict.fromkeys(f'{each:.4g}' for each in (np.nanmin(level), np.nanmax(level))))}"
        for word, level in (("at least", low), ("at most", high))
        if np.isfinite(level).any()
    ]
    if not (is_fed := np.isfinite(values)).any():
        return [", ".join(ends), "", "", "", "never fed"]
    is_missed = (values < low - SOFT_TOLERANCE * np.abs(low)) | (values > high + SOFT_TOLERANCE * np.abs(high))
    spread = [f"{each:.4g}" for each in np.quantile(values[is_fed], [0, 0.5, 1])]
    return [", ".join(ends), *spread, f"{1 - is_missed[is_fed].mean():.0%}"]
