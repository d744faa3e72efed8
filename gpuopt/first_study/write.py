"""A commented study that runs, from guesses about a block file."""

import json
import math
import os
from pathlib import Path

import numpy as np

from gpuopt.errors import GpuoptError
from gpuopt.first_study.guesses import Guesses, guess

_PERIODS, _RECOVERY, _MILL_COST, _MINING_COST = 15, 0.88, 10.0, 2.0
_WIDTH, _SINKING = 40, 120  # metres: a working width, and how far a pushback sinks in a year
_FEWEST_WIDTHS, _FEWEST_BENCHES = 8, 6  # across and down a model that has room for pushbacks
_TEMPLATE = """\
# A first study, which runs as it is. Each line marked GUESS needs your own figure or your check.
name: {name}
periods: {periods}  # GUESS: years
discount_rate: 0.08  # GUESS
operation: rule  # cut-offs and reclaim adapt to what is mined, and know nothing of the future

constants:
  price: {price:.3g}  # GUESS: per unit of metal, net of selling costs; this one breaks even at a grade of {cut_off:.3g}

mines:
  pit:
{mine}
    slope: {{angle: 45, benches: 8}}  # GUESS
{pushbacks}
# Amounts per block that add up.
attributes:
  tonnes: {tonnes}
  metal: tonnes * grade  # in the grade's own unit: divide by 100 for a percentage, and price the tonne of metal

# A block takes the first material that matches. Each cluster of like grades gets a destination in each period.
materials:
  waste: {{where: grade < {waste:.3g}, to: [dump]}}  # GUESS: keep it well below any cut-off
  ore: {{to: [mill, pile, dump], clusters: 12, cluster_on: [grade]}}

locations:
  mill: {{recovery: {{metal: {recovery}}}}}  # GUESS
  pile: {{stockpile: true, to: [mill]}}
  dump: {{}}

# A negative price is a cost. A limit is per period, and each unit beyond it pays the surplus cost.
quantities:
  sales: {{value: mill.out.metal, price: price}}
  milled: {{value: mill.tonnes, price: -{mill_cost}, max: {mill:.2g}, surplus_cost: {mill_surplus:.2g}}}  # GUESS
  mined: {{value: pit.tonnes, price: -{mining_cost}, max: {mining:.2g}, surplus_cost: {mining_surplus:.2g}}}  # GUESS
  rehandled: {{value: pile.out.tonnes, price: -0.5}}  # GUESS

# To let the optimizer size the fleet, set the max of `mined` to 0 and add:
# capex:
#   fleet: {{cost: 2e7, life: 10, lead_time: 1, every: 5, max: 10, adds: {{mined: {fleet:.2g}}}}}
"""


def init_study(blocks: str | Path, out: str | Path) -> Path:
    """Write a first study for a block file, and return its path. Its economics are made up, and marked GUESS.

    `out` is a .yaml file, or a folder to hold study.yaml. A file that is there already is never replaced.
    """
    blocks, out = Path(blocks), Path(out)
    path = out if out.suffix in (".yaml", ".yml") else out / "study.yaml"
    text = _text(guess(blocks), blocks, path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        fault = "it is there already" if path.is_file() else f"cannot be written ({error.strerror})"
        raise GpuoptError(f"{path}: {fault}. Choose another 'out'.") from None
    return path


def _text(found: Guesses, blocks: Path, path: Path) -> str:
    cut_off = float(np.percentile(found.grades[found.grades > 0], 55))
    price, is_ore = _MILL_COST / _RECOVERY / cut_off, found.grades >= cut_off
    margin = price * _RECOVERY * float(np.percentile(found.grades[is_ore], 90))
    mill, mining = (max(0.7 * each.sum() / _PERIODS, 5 * each.max()) for each in (found.tonnes[is_ore], found.tonnes))
    folder, home = blocks.absolute().parent, path.absolute().parent
    is_near = folder.is_relative_to(home.parent)
    location = Path(os.path.relpath(folder, home) if is_near else folder, found.file_name).as_posix()
    # JSON is YAML in which a user's text can only be text.
    lines = [f"    blocks: {json.dumps(location)}"]
    lines += [f"    {key}: {json.dumps(value)}  # {note}" for key, (value, note) in found.keys.items()]
    figures = {"periods": _PERIODS, "recovery": _RECOVERY, "mill_cost": _MILL_COST, "mining_cost": _MINING_COST}
    figures |= {"price": price, "cut_off": cut_off, "waste": cut_off / 2, "mill": mill, "mining": mining}
    figures |= {"mill_surplus": 2 * margin, "mining_surplus": margin, "fleet": mining / 5}
    return _TEMPLATE.format(
        name=json.dumps(blocks.name),
        mine="\n".join(lines),
        tonnes=found.tonnage,
        pushbacks=_pushbacks(found),
        **figures,
    )


def _pushbacks(found: Guesses) -> str:
    """The line that asks for pushbacks, or none if the model is too small for them."""
    (*sides, height), (*across, benches) = found.keys["block_size"][0], found.cells
    width = max(sides) * max(math.ceil(_WIDTH / max(sides)), 2)
    widths = min(cells * side for cells, side in zip(across, sides, strict=True)) / width
    if widths < _FEWEST_WIDTHS or benches < _FEWEST_BENCHES:
        return ""
    count, sinking = min(int(widths) // 2, 6), max(round(_SINKING / height), math.ceil(benches / 4), 2)
    rules = f"count: {count}, width: {width:.10g}, benches_per_period: {sinking}, active: 3"
    return f"    pushbacks: {{{rules}}}  # GUESS: without them, a plan may not be one that can be dug\n"
