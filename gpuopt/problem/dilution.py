"""Dilution and ore loss: what a block of ore yields when it is dug."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuopt.blocks.geometry import Geometry
from gpuopt.expressions.terms import names
from gpuopt.problem.fields import Fields
from gpuopt.problem.realization import Realization
from gpuopt.study.checks import codes_in_use
from gpuopt.study.cost_lines import own_attributes
from gpuopt.study.schema import Mine, Spec
from gpuopt.support.arrays import Floats


def as_dug(
    spec: Spec, mine: Mine, constants: dict[str, Any], geometry: Geometry, read: Fields, whole: Floats
) -> Floats:
    """(A, N): every block's amounts, were it ore. `whole` has them as they lie in the ground."""
    if mine.dilution:
        given = _barren(spec, mine) if mine.dilution.fields is None else mine.dilution.fields
        values = read.values | {name: np.full(len(read.is_air), value) for name, value in given.items()}
        diluting = replace(read, name=f"the rock that dilutes {read.name}", values=values)
        whole = whole + mine.dilution.share * Realization(spec, constants, geometry, diluting).amounts
    return (1 - mine.ore_loss) * whole


def _barren(spec: Spec, mine: Mine) -> dict[str, float]:
    """0 for each grade: a field of the attributes that is no code, no coordinate and no part of the tonnage."""
    read: dict[str, set[str]] = {}
    for name in own_attributes(spec):
        read[name] = set().union(*(read.get(each, {each}) for each in names(spec.attributes[name].term)))
    places = {field for field, column in mine.fields.items() if column in mine.coordinates}
    return dict.fromkeys(
        set(mine.field_names) & set().union(*read.values()) - read[spec.tonnage] - places - codes_in_use(spec), 0.0
    )
