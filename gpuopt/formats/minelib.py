"""The lines of MineLib's files."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from gpuopt.support.errors import GpuoptError
from gpuopt.support.files import read_text


@dataclass(frozen=True, slots=True)
class Line:
    """A line of any MineLib file, split into words."""

    path: Path
    number: int
    words: list[str]

    def error(self, fault: str) -> GpuoptError:
        return GpuoptError(f"{self.path}, line {self.number}: {fault}")

    def require(self, count: int, form: str) -> None:
        """Refuse a line that has not so many words. `form` shows the right one."""
        if len(self.words) != count:
            raise self.error(f"found {len(self.words)} values. Write '{form}'.")

    def real(self, position: int, infinite: bool = False) -> float:
        """The number at this position."""
        word = self.words[position] if position < len(self.words) else ""
        try:
            value = float(word)
        except ValueError:
            value = math.nan
        if math.isnan(value) or (math.isinf(value) and not infinite):
            raise self.error(f"value {position + 1}, '{word}', is not a finite number. Write a number there.")
        return value

    def index(self, position: int, count: int, what: str) -> int:
        """The number at this position, which must be a whole one from 0 to below `count`."""
        value = self.real(position)
        if not (value.is_integer() and 0 <= value < count):
            raise self.error(f"there is no {what} {self.words[position]}. Use 0 to {count - 1}.")
        return int(value)


def read_lines(path: Path) -> Iterator[Line]:
    """The lines up to any EOF, without comments and blank ones."""
    for number, text in enumerate(read_text(path).splitlines(), 1):
        if words := text.partition("%")[0].replace(":", " ").split():
            if words[0].upper() == "EOF":
                return
            yield Line(path, number, words)


def one_per_block(lines: list[Line], blocks: int, path: Path) -> list[Line]:
    """The lines in the order of the block ids that they start with."""
    by_block: dict[int, Line] = {}
    for line in lines:
        block = line.index(0, blocks, "block")
        if by_block.setdefault(block, line) is not line:
            raise line.error(f"block {block} is also on line {by_block[block].number}. Keep one.")
    if len(by_block) < blocks:
        missing = next(block for block in range(blocks) if block not in by_block)
        raise GpuoptError(f"{path}: block {missing} has no line. Give one for each of the {blocks} blocks.")
    return [by_block[block] for block in range(blocks)]
