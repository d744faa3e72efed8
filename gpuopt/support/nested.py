"""Nested settings as flat text."""

import json
import re
from collections.abc import Iterator
from typing import Any


def flattened(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each dotted key, with its value as JSON. A whole number reads the same as its float."""
    if isinstance(value, dict) or (isinstance(value, list) and value and isinstance(value[0], dict)):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flattened(inner, f"{key}.{name}" if key else str(name))
    else:
        yield key, json.dumps(float(value) if type(value) is int else value).removesuffix(".0")


def words_in(value: Any) -> set[str]:
    """Those of every key and value. They cannot be read off its JSON, where an escape joins the word after it."""
    if isinstance(value, dict | list | tuple):
        return set().union(*map(words_in, value.items() if isinstance(value, dict) else value))
    return set(re.findall(r"\w+", str(value)))
