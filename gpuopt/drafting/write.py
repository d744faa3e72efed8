"""A first study as commented YAML."""

import json
import logging
import re
import textwrap
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from gpuopt.drafting.economics import Draft
from gpuopt.support.files import as_unicode, replacing, writing

_HEADINGS = {
    "doubts": "What the file did not settle. State it to task=init, or edit it below. Every run warns of each line.",
    "constants": "",
    "periods": "",
    "mines": "",
    "attributes": "Amounts per block that add up. cell_volume is a row's volume, from its size.",
    "materials": "A block takes the first material that matches. Like grades form a cluster, which gets a destination.",
    "locations": "",
    "quantities": "A negative price is a cost. A limit is per period, and each unit beyond it pays the surplus cost.",
    "report": "",
}
_NOTES = {
    "periods": "GUESS: years",
    "discount_rate": "GUESS",
    "operation": "cut-offs and reclaim adapt to what is mined, and know nothing of the future",
    "mines.pit.pushbacks": "GUESS: without them, a plan may not be one that can be dug",
    "materials.waste": "GUESS: keep it well below any cut-off",
    **dict.fromkeys(("locations.mill", "quantities.milled", "quantities.mined", "quantities.rehandled"), "GUESS"),
}
_STEP = """\
  # To keep the mining steady, fill in the most that it may change from one year to the next:
  # step: {{value: "mined - previous(mined, mined)", min: -{0:.2g}, max: {0:.2g}, shortage_cost: 9, surplus_cost: 9}}"""
_STEP_SHARE = 0.15  # of the most that is mined
_TAX = """
# The plan is valued before tax. To plan for tax, fill in its rate and the years over which a purchase is written off:
# tax: {rate: 0.3, depreciation: 10, opening_losses: 0}
"""
_FLEET = """
# To let the optimizer size the fleet, set the max of `mined` to 0 and add:
# capex:
#   fleet: {{cost: 2e7, life: 10, lead_time: 1, every: 5, max: 10, adds: {{mined: {:.2g}}}}}
"""


def write_draft(path: Path, draft: Draft, roles: dict[str, str]) -> None:
    """`roles` says what each column was taken for. A study that is there already is kept, under another name."""
    lines = ["# A first study, which runs as it is. Each line marked GUESS needs your own figure or your check.", "#"]
    for column, role in roles.items():
        lines += [f"#   {line}" for line in textwrap.wrap(f"{_flow(column)}: {role}", 114)]
    quantities = draft.written["quantities"]
    most = quantities["mined"]["max"]
    for key, value in draft.written.items():
        if key in _HEADINGS:
            lines += ["", *[f"# {_HEADINGS[key]}"] * bool(_HEADINGS[key])]
        lines += _block(key, value, _NOTES | draft.notes, depth=2 if key == "mines" else 1)
        if key == "quantities" and isinstance(most, float) and "step" not in quantities:
            lines.append(_STEP.format(_STEP_SHARE * most))
    fleet = _FLEET.format(most / 5) if isinstance(most, float) and "capex" not in draft.written else ""
    with writing(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write_text("\n".join(lines) + "\n" + _TAX * ("tax" not in draft.written) + fleet, encoding="utf-8")
            if path.exists():
                names = (path.with_stem(f"{path.stem}-old-{number}") for number in count(1))
                path.rename(aside := next(name for name in names if not name.exists()))
                logging.getLogger(__name__).info("The earlier study is now %s", aside)


def _block(dotted: str, value: Any, notes: dict[str, str], depth: int) -> Iterator[str]:
    """A key with a line for each of its own, down to this depth."""
    indent, key = "  " * dotted.count("."), _flow(dotted.rpartition(".")[2])
    if depth and isinstance(value, dict) and value:
        yield f"{indent}{key}:"
        for name, inner in value.items():
            yield from _block(f"{dotted}.{name}", inner, notes, depth - 1)
    elif depth and isinstance(value, list) and value:
        yield from (f"{indent}{key}:", *(f"{indent}  - {_flow(each)}" for each in value))
    else:
        yield f"{indent}{key}: {_flow(value)}" + f"  # {notes.get(dotted)}" * bool(notes.get(dotted))


def _flow(value: Any) -> str:
    """On one line. JSON's quotes are YAML in which a user's text can only be text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str) and re.fullmatch(r"[-\w.*/+<=() ]+", value) and _is_plain(value):
        return value
    text = as_unicode(value) if isinstance(value, str) else ""
    return json.dumps(text or value, ensure_ascii=not text.isprintable())


def _is_plain(text: str) -> bool:
    """Whether YAML reads it as this text without quotes."""
    begins_well = re.match(r"[A-Za-z(]|[\d.]+ [*/]", text)
    return bool(begins_well) and text == text.strip() and text.casefold() not in ("null", "true", "false")
