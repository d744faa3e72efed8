"""The few kinds of trace that the report is drawn with, and how it writes figures."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.plans.risk import exceedances
from gpuopt.report.page import Trace, as_text
from gpuopt.support.arrays import Array, Floats, Ints

BLUE, ORANGE, GREEN, RED, INK = "#1f6fb2", "#e08214", "#2a9d6f", "#c62f3e", "#222b36"
GREY = "#9aa3ad"
FLOWS, LEVELS, BALANCES = "flows by period", "levels by period", "balances by period"  # mark a layout, for time_axis.py
_PALETTE = (
    *(BLUE, GREEN, GREY, ORANGE, "#8e63c7", "#d4b106", "#e377c2", "#17becf"),
    *("#8c564b", "#6b8e23", "#f4978e", "#3d3d8f", "#9ecae1", "#7a1f4b"),
)


@dataclass(frozen=True)
class Money:
    """Writes sums of money: in millions, where they are large enough."""

    currency: str
    size: float

    @property
    def scale(self) -> float:
        return 1e6 if abs(self.size) >= 1e7 else 1

    @property
    def unit(self) -> str:
        return f"{self.currency} {'million' * (self.scale > 1)}".strip()

    def axis(self, name: str) -> str:
        return f"{name}, {self.unit}" if self.unit else name

    def __call__(self, amount: float | None, signed: bool = False) -> str:
        if amount is None:
            return "none"
        currency = self.currency + " " * self.currency[-1:].isalpha()
        return self._written(amount, currency, signed) + "M" * (self.scale > 1)

    def plain(self, amount: float) -> str:
        """For a table whose title has the unit."""
        return self._written(amount, "", signed=False)

    def _written(self, amount: float, currency: str, signed: bool) -> str:
        digits = 0 if self.scale == 1 else 1 if abs(self.size) >= 1e9 else 2
        sign = "\N{MINUS SIGN}" if round(amount / self.scale, digits) < 0 else "+" * signed
        return f"{sign}{currency}{abs(amount) / self.scale:,.{digits}f}"


def figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def rounded(value: float) -> str:
    return f"{figure(value / 1e6)}M" if abs(value) >= 1e6 else figure(value)


def colours(names: Iterable[str]) -> dict[str, str]:
    return {name: _PALETTE[index % len(_PALETTE)] for index, name in enumerate(names)}


def distinct_colours(numbers: Iterable[int]) -> dict[int, str]:
    """With no grey, which stands for rock that is left."""
    palette = [colour for colour in _PALETTE if colour != GREY]
    return {number: palette[index % len(palette)] for index, number in enumerate(numbers)}


def faded(colour: str, opacity: float) -> str:
    return f"rgba({','.join(str(int(colour[at : at + 2], 16)) for at in (1, 3, 5))},{opacity})"


def axes(x: str, y: str, **more: Any) -> dict[str, Any]:
    """`more` goes into the layout, and into an axis if it is `xaxis` or `yaxis`."""
    titles = {"xaxis": x, "yaxis": y}
    return more | {axis: {"title": {"text": as_text(text)}, **more.get(axis, {})} for axis, text in titles.items()}


def by_period(
    periods: Ints, name: str, y: str, is_flow: bool = False, is_balance: bool = False, **more: Any
) -> dict[str, Any]:
    """A flow grows with the length of its period, and a balance holds at its end."""
    more["meta"] = FLOWS if is_flow else BALANCES if is_balance else LEVELS
    ticks = {"tickformat": "d", "hoverformat": "d"} | ({"dtick": 1} if len(periods) <= 12 else {})
    return axes(name, y, xaxis={"range": [periods[0] - 0.5, periods[-1] + 0.5], **ticks}, **more)


def rows_by_period(periods: Ints, name: str, rows: int) -> dict[str, Any]:
    """The layout for `shares_by_period`."""
    downwards = {"autorange": "reversed", "showgrid": False}
    return by_period(periods, name, "", yaxis=downwards, height=90 + 30 * rows, hovermode="closest")


def shares_by_period(periods: Ints, names: list[str], shares: list[Floats], colours: list[Any], **more: Any) -> Trace:
    """A row of coloured cells for each name."""
    cells = {"type": "heatmap", "x": periods, "y": names, "z": shares, "zmin": 0, "zmax": 1, "xgap": 1, "ygap": 3}
    cells |= {"colorscale": colours, "colorbar": {"tickformat": ".0%", "thickness": 12}, "hoverongaps": False}
    return cells | {"hovertemplate": "%{x}: %{z:.0%}<extra></extra>", **more}


def line(name: str, x: Any, y: Any, colour: str, dash: str = "solid", width: float = 2, **more: Any) -> Trace:
    mode = "lines" if np.isfinite(np.asarray(y, dtype=float)).sum() > 15 else "lines+markers"
    style = {"line": {"color": colour, "dash": dash, "width": width}, "marker": {"size": 5}}
    return {"type": "scatter", "mode": mode, "name": as_text(name), "x": x, "y": y, **style, **more}


def bars(name: str, x: Any, y: Any, colour: str, **more: Any) -> Trace:
    return {"type": "bar", "name": as_text(name), "x": x, "y": y, "marker": {"color": colour}, **more}


def band(names: tuple[str, str], x: Array, high: Floats, low: Floats, colour: str, **more: Any) -> list[Trace]:
    """The traces of an area between two lines. Plotly would fill across a gap, so each stretch is a polygon of its
    own."""
    known = np.flatnonzero(np.isfinite(high))
    stretches = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    xs = np.concatenate([np.r_[x[each], x[each[::-1]], np.nan] for each in stretches])
    ys = np.concatenate([np.r_[high[each], low[each[::-1]], np.nan] for each in stretches])
    fill = {"mode": "lines", "fill": "toself", "fillcolor": faded(colour, 0.22), "hoverinfo": "skip"}
    edges = (
        line(name, x, y, colour, width=0.7, mode="lines", showlegend=False, **more)
        for name, y in zip(names, (high, low), strict=True)
    )
    return [line(" to ".join(names), xs, ys, colour, width=0, **fill, **more), *edges]


def fan(periods: Ints, values: Floats, colour: str = BLUE, **more: Any) -> list[Trace]:
    """The risk profile of (T, S)."""
    if values.shape[1] == 1:
        return [line("Plan", periods, values[:, 0], colour, **more)]
    p10, p50, p90 = exceedances(values)
    return [*band(("P10", "P90"), periods, p10, p90, colour, **more), line("P50", periods, p50, colour, **more)]


def median_of_known(values: Floats) -> Floats:
    """(T,): the median over the scenarios of (T, S), without the NaNs; NaN where there is nothing else."""
    return np.array([np.nan if np.isnan(each).all() else np.nanmedian(each) for each in values])


def limit_lines(periods: Ints, quantity: dict[str, Floats], suffix: str = "", **more: Any) -> list[Trace]:
    """A step for each period; where a limit differs between scenarios, their median."""
    traces = []
    for side, name, dash in (("max", "Upper limit", "solid"), ("min", "Lower limit", "dot")):
        if np.isfinite(quantity[side]).any():
            x, levels = (periods[:, None] + [-0.5, 0, 0.49]).ravel(), median_of_known(quantity[side]).repeat(3)
            hover = {"mode": "lines", "hovertemplate": "%{y}"}
            traces.append(line(name + suffix, x, levels, RED, dash, 1.3, **hover, **more))
    return traces


def exceedance_curve(name: str, values: Floats, colour: str) -> Trace:
    """The share of scenarios at or above each value."""
    shares = np.arange(len(values), 0, -1) / len(values)
    curve = line(name, np.sort(values), shares, colour, mode="lines+markers" if len(values) <= 100 else "lines")
    curve["line"]["shape"] = "vh"
    return curve


def exceedance_axes(money: Money) -> dict[str, Any]:
    shares = {"tickformat": ".0%", "range": [0, 1.04]}
    return axes(
        money.axis("NPV"), "Scenarios at or above", yaxis=shares, xaxis={"tickformat": ",~r"}, hovermode="closest"
    )
