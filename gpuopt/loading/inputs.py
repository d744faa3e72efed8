"""A study's inputs by name, and the study with one of them multiplied by a factor."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpuopt.expressions.parser import parse
from gpuopt.expressions.terms import Name, names
from gpuopt.loading.study import Study, as_written, study_from
from gpuopt.study.checks import block_terms, unused_constants
from gpuopt.study.cost_lines import added_quantities
from gpuopt.study.references import Reference, references_in
from gpuopt.study.values import without_sign
from gpuopt.support.errors import GpuoptError, suggest

_OF_THE_FLOW = ("constants", "quantities", "capex", "locations", "tax", "working_capital", "discount_rate")


@dataclass(frozen=True)
class Input:
    study: Study
    path: tuple[str, ...]  # its keys in the study file

    @property
    def key(self) -> str:
        return ".".join(self.path)

    @property
    def label(self) -> str:
        """What a page calls it."""
        match self.path:
            case "constants", name:
                return name
            case "quantities", name, "price":
                quantity, calendar = self.study.spec.quantities[name], self.study.model.calendar
                is_cost = (
                    quantity.price and calendar.is_fixed(quantity.price) and calendar.values(quantity.price).mean() < 0
                )
                return f"{quantity.label or name}: {'cost' if is_cost else 'price'}"
        return self.key.removeprefix("quantities.").removeprefix("capex.").replace(".", ": ").replace("_", " ")

    @property
    def changes_blocks(self) -> bool:
        """Whether they must be read again."""
        read = {name for _, term, _ in block_terms(self.study.spec) for name in names(term)}
        return self.path[0] not in _OF_THE_FLOW or (self.path[0] == "constants" and self.path[1] in read)

    def is_price_of(self, quantities: list[str]) -> bool:
        spec = self.study.spec
        terms = [term for name in quantities if (price := spec.quantities[name].price) for term in price.terms]
        if self.path[0] == "constants":
            return Reference("constant", self.path[1]) in references_in(spec, terms)
        return any(self.path[:3] == ("quantities", name, "price") for name in quantities)

    @property
    def number(self) -> float | None:
        """Its value, if that is one plain number."""
        section, key = _place(as_written(self.study.spec), self.path)
        value = without_sign(section[key])
        return float(value) if isinstance(value, int | float) else None

    def times(self, factor: float) -> Study:
        section, key = _place(written := as_written(self.study.spec), self.path)
        section[key] = _times(section[key], factor, self.key)
        return study_from(written, f"{self.study.source}, with {self.key} times {factor:g}", self.study.folder)


def input_named(study: Study, name: str) -> Input:
    """By its dotted key, or a constant by its name alone."""
    path = ("constants", name) if name in study.spec.constants else tuple(name.removeprefix("study.").split("."))
    section: Any = as_written(study.spec)
    for depth, key in enumerate(path):
        known = _keys(section)
        if key not in known:
            choices = [*known, *study.spec.constants] if not depth else known
            raise GpuoptError(f"inputs: {study.source} has no '{'.'.join(path[: depth + 1])}'. {suggest(key, choices)}")
        section = section[known[key]]
    if path[0] == "constants" and path[1:2] and path[1] in unused_constants(study.spec):
        raise GpuoptError(f"inputs: nothing in {study.source} uses the constant '{path[1]}'. Name one that it does.")
    _times(section, 1, name)
    return Input(study, path)


def usual_inputs(study: Study) -> Iterator[str]:
    """Each price or cost, as the constant that it is if it is one; each purchase's cost; and the discount rate."""
    spec, added = study.spec, added_quantities(study.spec)
    for name, quantity in spec.quantities.items():
        if quantity.price and name not in added:
            first, *others = quantity.price.terms or [0.0]
            is_constant = not others and isinstance(first, Name) and first.dotted in spec.constants
            yield names(first)[0] if is_constant else f"quantities.{name}.price"
    yield from (f"capex.{name}.cost" for name, option in spec.capex.items() if option.max)
    yield from ["discount_rate"] * bool(spec.discount_rate)


def _keys(section: Any) -> dict[str, Any]:
    own = section if isinstance(section, dict) else range(len(section)) if isinstance(section, list) else ()
    return {str(key): key for key in own}


def _place(written: dict[str, Any], path: tuple[str, ...]) -> tuple[Any, Any]:
    """The section that holds the input, and its key there. Every section on the way is a copy."""
    section: Any = written
    for name in path[:-1]:
        key = _keys(section)[name]
        section[key] = section[key].copy()
        section = section[key]
    return section, _keys(section)[path[-1]]


def _times(value: Any, factor: float, name: str) -> Any:
    match without_sign(value):
        case None:
            return None
        case int() | float() as number if not isinstance(number, bool):
            return float(f"{number * factor:.15g}")
        case str(text) if _is_expression(text):
            return f"({text}) * {factor!r}"
        case list(items):
            return [_times(each, factor, name) for each in items]
        case dict(items) if all(str(key).isdigit() or key == "paths" for key in items):
            return {key: _times(each, factor, name) for key, each in items.items()}
    within = f" Name a key within it, such as {name}.{next(iter(value))}." if isinstance(value, dict) else ""
    raise GpuoptError(f"inputs: '{name}' is neither a number nor an expression.{within or ' Name one that is.'}")


def _is_expression(text: str) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True
