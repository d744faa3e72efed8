"""A study file as plain data. What YAML would misread, or never finish reading, is caught here."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import read_text

MOST_REPEATED_VALUES = 100_000  # that aliases may add
_QUOTED_PATH = re.compile(r'(\b(?:blocks|precedence|paths|topography|file): *)("[^"\n]*\\[^"\n]*(?<!\\)")')
_BY_PERIOD = ("constants", "quantities", "capex")


def read_yaml(path: Path) -> Any:
    # YAML 1.2: 1e6 is a number, `no` is a name, 010 is ten, and a repeated key is an error.
    yaml, text = YAML(typ="safe", pure=True), _QUOTED_PATH.sub(_as_typed, read_text(path))
    try:
        if (root := yaml.compose(text)) is None:
            return None
        sizes: dict[int, int] = {}
        if _size(root, sizes) > len(sizes) + MOST_REPEATED_VALUES:
            raise GpuoptError(
                f"{path}: its aliases repeat over {MOST_REPEATED_VALUES:,} values, or hold themselves. Use fewer."
            )
        if split := next(_split_numbers(root), None):
            raise GpuoptError(
                f"{path}, line {split[1].start_mark.line + 1}: YAML reads {split[0].value},{split[1].value} as two "
                "values. Write a number with no comma, such as 70000 or 1.5, and put a space after each other comma."
            )
        return yaml.constructor.construct_document(root)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        fault = f"{line}: {str(error.problem)[:200]}"
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        fault = f": {str(error).splitlines()[0]}"
    raise GpuoptError(f"{path}{fault}. Mend the YAML: indent with spaces, give each key once, and quote odd text.")


def _as_typed(found: re.Match[str]) -> str:
    """In double quotes, the backslashes of a Windows path would begin escapes."""
    try:
        is_escaped = not re.search(r"[\x00-\x1f\x85\xa0\u2028\u2029]", YAML(typ="safe", pure=True).load(found[2]))
    except (YAMLError, ValueError):
        is_escaped = False
    return found[0] if is_escaped else found[1] + found[2].replace("\\", "\\\\")


def _children(node: Node) -> list[Node]:
    if isinstance(node, MappingNode):
        return [each for pair in node.value for each in pair]
    return node.value if isinstance(node, SequenceNode) else []


def _size(node: Node, sizes: dict[int, int]) -> int:
    """How many values the node has with its aliases written out. `sizes` gets that of each distinct node."""
    if id(node) not in sizes:
        sizes[id(node)] = 10**18  # if it is met again within itself
        sizes[id(node)] = 1 + sum(_size(child, sizes) for child in _children(node))
    return sizes[id(node)]


def _split_numbers(root: Node) -> Iterator[tuple[Node, Node]]:
    """The halves of each number that a comma splits, in brackets or braces."""
    sections = (
        {key.value: value for key, value in root.value if _is_plain(key)} if isinstance(root, MappingNode) else {}
    )
    periods = str(sections["periods"].value) if "periods" in sections else ""
    for name, section in sections.items():
        for node in _descendants(section):
            if isinstance(node, MappingNode):
                # The second half becomes a key with no colon after it.
                for (_, before), (key, value) in pairwise(node.value):
                    is_bare = value.value == "" and value.start_mark.index == key.end_mark.index
                    if is_bare and _are_halves(before, key) and (_touch(before, key) or _is_padded(key)):
                        yield before, key
            elif isinstance(node, SequenceNode) and node.flow_style:
                halves = [pair for pair in pairwise(node.value) if _are_halves(*pair)]
                touching = [pair for pair in halves if _touch(*pair)]
                yield from (pair for pair in touching if _is_padded(pair[1]) and name != "mines")
                is_too_long = name in _BY_PERIOD and periods.isdigit() and len(node.value) > int(periods)
                if is_too_long and len(touching) < len(halves):  # some commas have a space after them, and some none
                    yield from touching


def _descendants(node: Node) -> Iterator[Node]:
    yield node
    for child in _children(node):
        yield from _descendants(child)


def _is_plain(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.style


def _are_halves(first: Node, second: Node) -> bool:
    return _is_plain(first) and _is_plain(second) and first.value[-1:].isdigit() and second.value[:1].isdigit()


def _touch(first: Node, second: Node) -> bool:
    return bool(second.start_mark.index == first.end_mark.index + 1)


def _is_padded(node: Node) -> bool:
    return bool(re.match(r"0\d\d", node.value))
