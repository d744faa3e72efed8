"""The attributes that depend on a block's haul along the ramps. They are linear in it, so three terms give each."""

from gpuopt.expressions.degree import AFFINE, FIXED, NONLINEAR, Degree
from gpuopt.expressions.terms import Leaf, Name, Term, TextTest, names, rewritten
from gpuopt.study.cost_lines import area_conditions, own_attributes
from gpuopt.study.schema import Mine, Spec
from gpuopt.study.values import Formula

HAULS = ("haul_length", "haul_lift")


def hauls_of(spec: Spec, mine: Mine) -> list[str]:
    """The names that a mine's ramps give its blocks. One that the study has itself is the study's."""
    return [name for name in HAULS if mine.ramp and name not in (*mine.field_names, *spec.constants, *spec.attributes)]


def hauled_attributes(spec: Spec) -> list[str]:
    """Those that depend on the ramps of some mine."""
    found = {name for mine in spec.mines.values() for name in hauls_of(spec, mine)}
    for name, formula in spec.attributes.items():
        found |= {name} if found.intersection(names(formula.term)) else set()
    return [name for name in spec.attributes if name in found]


def default_features(spec: Spec) -> list[str]:
    """The attributes that blocks are clustered on, where a material names none."""
    return [name for name in own_attributes(spec) if name not in hauled_attributes(spec)]


def with_unit_hauls(spec: Spec, mine: Mine) -> Spec:
    """The study with no haul in this mine. After its attributes come the hauled ones again, with a length of 1; and
    then once more, with a lift of 1."""
    hauled, attributes = hauled_attributes(spec), dict(spec.attributes)
    for unit in (None, *HAULS):
        stands_for: dict[Leaf, Term] = {Name(name): float(name == unit) for name in hauls_of(spec, mine)}
        for name in hauled:
            formula, key = spec.attributes[name], f"{name} (with a {unit} of 1)" if unit else name
            attributes[key] = Formula(formula.written, rewritten(formula.term, lambda leaf: stands_for.get(leaf, leaf)))  # noqa: B023
            stands_for[Name(name)] = Name(key)
    return spec.model_copy(update={"attributes": attributes})


class _DegreeInHauls(Degree):
    def leaf(self, leaf: Leaf) -> int:
        return FIXED if isinstance(leaf, TextTest) else super().leaf(leaf)


def check_hauls(spec: Spec) -> None:
    """Raise ValueError if the hauls, which change with the design, are used where they cannot."""
    hauled = hauled_attributes(spec)
    varying = {*hauled, *(name for mine in spec.mines.values() for name in hauls_of(spec, mine))}
    degree = _DegreeInHauls(lambda name: AFFINE if name in varying else FIXED)
    for name in hauled:
        if degree.fold(spec.attributes[name].term) == NONLINEAR:
            raise ValueError(
                f"attributes.{name}: it is not linear in haul_length and haul_lift. Write it as A + B * haul_length + "
                "C * haul_lift, where A, B and C are any expressions without them."
            )
    settled = [(f"mines.{mine}.areas.{label}.where", where.term) for mine, label, where in area_conditions(spec)]
    for name, material in spec.materials.items():
        settled += [(f"materials.{name}", each.term) for each in (material.where, *(material.cluster_on or ())) if each]
    for key, term in [*settled, ("report.tonnage", Name(spec.tonnage))]:
        if used := varying.intersection(names(term)):
            raise ValueError(
                f"{key}: '{min(used)}' follows the ramps, which are designed only after this is settled. Use the "
                "blocks' own fields here."
            )
