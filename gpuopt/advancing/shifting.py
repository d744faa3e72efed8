"""A study's settings as they read when its first periods are over."""

import ast
import re
from typing import Any

from pydantic import BaseModel

from gpuopt.expressions.parser import parse
from gpuopt.expressions.terms import Cumulative, Name, Previous, Term, has_lookback, walk
from gpuopt.loading.study import Study, as_written, deterministic_spec
from gpuopt.study.history import LookbackKey, key_of
from gpuopt.study.schema import Spec
from gpuopt.study.values import Formula, Timeline

_PERIOD = re.compile(r"(?<![\w.])(?:(?<!\w)\(period \+ (\d+)\)|period(?![\w.]))")


class Shifted:
    """`written` is the study with its settings by period, and `period` itself, counted from the period after `after`.

    `lookbacks` has each that it still uses, as a key of `history`, with the term whose value in period `after` that key
    needs.
    """

    def __init__(self, study: Study, after: int) -> None:
        self._after, self._lookbacks = after, dict[LookbackKey, tuple[str, Term]]()
        self.written = self._study(study.spec)
        self.lookbacks = dict(self._lookbacks.values())
        if given := self.written.get("deterministic"):
            whole = self._study(deterministic_spec(study))
            for name in given.get("constants", ()):
                given["constants"][name] = whole["constants"][name]
            for name, settings in given.get("quantities", {}).items():
                settings |= {key: each for key, each in whole["quantities"][name].items() if key in settings}

    def _study(self, spec: Spec) -> dict[str, Any]:
        written = self._section(spec, as_written(spec), is_of_blocks=False)
        return written | {"periods": spec.periods - self._after}

    def _section(self, section: Any, written: Any, is_of_blocks: bool) -> Any:
        match section:
            case Timeline():
                return self._timeline(section)
            case Formula():
                return written if is_of_blocks else self._formula(section)
            case BaseModel():
                return {
                    key: self._section(getattr(section, key), each, is_of_blocks or key in _OF_BLOCKS)
                    for key, each in written.items()
                }
            case dict():
                return {key: self._section(section[key], each, is_of_blocks) for key, each in written.items()}
            case list():
                return [self._section(*pair, is_of_blocks) for pair in zip(section, written, strict=True)]
        return written

    def _timeline(self, timeline: Timeline) -> Any:
        if timeline.paths:
            return {"paths": [path[self._after :] for path in timeline.paths]}
        formulas = {1: None} | {max(start - self._after, 1): formula for start, formula in timeline.steps}
        steps = {start: formula and self._formula(formula) for start, formula in formulas.items()}
        if isinstance(timeline.written, list | tuple):
            return list(steps.values())
        if len(steps) > 1 and steps[1] is None:
            del steps[1]
        return steps if isinstance(timeline.written, dict) else steps[1]

    def _formula(self, formula: Formula) -> float | str:
        tree = ast.parse(" ".join(str(formula.written).split()), mode="eval") if has_lookback(formula.term) else None
        for node in ast.walk(tree) if tree else ():
            if isinstance(node, ast.Call) and isinstance(term := parse(ast.unparse(node)), Previous | Cumulative):
                written = self._text(ast.unparse(ast.Call(node.func, node.args[:1], [])))
                self._lookbacks[key_of(term)] = written, term.of if isinstance(term, Previous) else term
        return self._text(str(formula.written)) if Name("period") in walk(formula.term) else formula.written

    def _text(self, expression: str) -> str:
        return _PERIOD.sub(lambda found: f"(period + {int(found[1] or 0) + self._after})", expression)


_OF_BLOCKS = ("attributes", "materials", "where", "report")  # there `period` can only be a field
