"""One HTML file that works offline: sections of tables and Plotly charts."""

import html
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from gpuopt.support.files import as_unicode, replacing, writing

Trace = dict[str, Any]  # Plotly's; a key `set` shows it only while that set of scenarios is chosen


@dataclass(frozen=True)
class Chart:
    title: str
    traces: list[Trace]
    layout: dict[str, Any]
    size: str = "half"  # third, half or whole, of the page's width
    note: str = ""


@dataclass(frozen=True)
class Sheet:
    """A table whose first column names its rows."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    text_columns: tuple[int, ...] = (0,)


@dataclass(frozen=True)
class Section:
    title: str
    lead: str = ""
    tiles: list[tuple[str, str, str]] = field(default_factory=list)  # name, figure and remark
    sheets: list[Sheet] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    pits: list[dict[str, Any]] = field(default_factory=list)
    is_sheet_whole: bool = False  # otherwise, under tiles, the sheets share their row with the first chart
    is_a_page: bool = False  # of its own, in print

    @property
    def anchor(self) -> str:
        return "-".join(self.title.lower().split())


def as_text(users_text: str) -> str:
    """A user's text, escaped for a chart: Plotly reads tags and entities in any text that it draws."""
    return html.escape(users_text, quote=False)


def write_page(
    path: Path,
    title: str,
    subtitle: str,
    sections: list[Section],
    warnings: Sequence[str] = (),
    sets: dict[str, str] | None = None,
) -> None:
    """Write the page. `sets` has the title of each set of scenarios that the reader may choose; the last is shown
    first."""
    from jinja2 import Environment, StrictUndefined
    from plotly.offline import get_plotlyjs

    def asset(name: str) -> str:
        return files("gpuopt.report").joinpath(name).read_text(encoding="utf-8")

    sections = [each for each in sections if each.tiles or each.sheets or each.charts or each.pits]
    charts = [{"title": c.title, "traces": c.traces, "layout": c.layout} for each in sections for c in each.charts]
    data = {"charts": _plain(charts), "pits": [pit for each in sections for pit in each.pits]}
    template = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True).from_string(asset("page.html"))
    page = template.render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        warnings=warnings,
        sets=sets or {},
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=asset("page.css"),
        scripts=[get_plotlyjs(), asset("charts.js"), asset("pit.js")],
    )
    with writing(path.parent), replacing(path) as draft:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(as_unicode(page), encoding="utf-8", errors="replace")


def _plain(value: Any) -> Any:
    """For JSON, with no more digits than a chart can use."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float):
        return float(f"{value:.8g}") if math.isfinite(value) else None
    return value
