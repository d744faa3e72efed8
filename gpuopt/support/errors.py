"""The errors that a user can cure."""

import difflib
from collections.abc import Iterable


class GpuoptError(Exception):
    """A fault in the input or the set-up. Its message names the place and the cure."""


class OffGridError(GpuoptError):
    """Blocks that do not lie on their mine's grid. The cure depends on which of the two may change."""

    def __init__(self, fault: str, cure: str) -> None:
        super().__init__(fault, cure)
        self.fault = fault

    def __str__(self) -> str:
        return ". ".join(self.args)


def suggest(name: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not choices:
        return "None is defined: define it first."
    return f"Use one of: {', '.join(choices[:15])}{', ...' if len(choices) > 15 else ''}."
