"""Datamine's binary tables (.dm), in single or extended precision.

A file is pages of 512 words, of which the last four are unused. The first page describes the fields, in seven words
each. A field may be stored in each record, or have one value for the whole file. Text takes a word for four letters.
"""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuopt.formats.damage import reading_as, require_at_most, require_room
from gpuopt.formats.limits import (
    MOST_BINARY_ROWS,
    TOO_MANY_ROWS_CURE,
)
from gpuopt.formats.table_file import Request, TableFormat
from gpuopt.support.arrays import Array

_PAGE_WORDS, _USED_WORDS = 512, 508
_COUNTS, _FIRST_FIELD, _FIELD_WORDS = 25, 28, 7  # in words; the counts are of fields, pages and the last page's records
_MOST_FIELDS = 2000
_ABSENT = 0.99e30  # and beyond, either way
_SIZES = ("XINC", "YINC", "ZINC")
_PAGES_AT_ONCE = 4096


class _Counts(NamedTuple):
    word: np.dtype[Any]
    fields: int
    pages: int
    last_records: int


@dataclass
class _Field:
    is_text: bool
    places: list[int] = field(default_factory=list)  # of its words in a record; -1 if it is not stored
    default: bytes = b""


def _counts(head: bytes) -> _Counts | None:
    """None unless the file begins as a Datamine file does."""
    for word in map(np.dtype, ("<f4", "<f8", ">f4", ">f8")):
        kind_at = (_FIRST_FIELD + 2) * word.itemsize
        if head[kind_at : kind_at + 4] in (b"N   ", b"A   "):
            counts = np.frombuffer(head, word, 3, _COUNTS * word.itemsize).tolist()
            if all(0 <= each < 2**40 and each % 1 == 0 for each in counts) and 0 < counts[0] <= _MOST_FIELDS:
                return _Counts(word, *map(int, counts))
    return None


class _DatamineFile:
    dialect = None

    def __init__(self, request: Request) -> None:
        self._path = request.path
        with reading_as("a Datamine file", self._path), self._path.open("rb") as file:
            counts = _counts(file.read(_PAGE_WORDS * 8))
            assert counts
            self._word, self._page_bytes = counts.word, _PAGE_WORDS * counts.word.itemsize
            places = list(itertools.islice(_field_places(), counts.fields))
            self._first_page = places[-1] // _PAGE_WORDS + 1
            file.seek(0)
            self._fields = self._described(file.read(self._first_page * self._page_bytes), places)
            stored = sorted(place for each in self._fields.values() for place in each.places if place >= 0)
            if stored != list(range(len(stored))) or not 0 < len(stored) <= _USED_WORDS:
                raise ValueError("its fields do not make up a record")
            self._record_words, self._page_records = len(stored), _USED_WORDS // len(stored)
            self._rows = self._count_rows(counts)
        self.header = list(self._fields)

    def read(self, positions: list[int]) -> Any:
        fields = {self.header[at]: self._fields[self.header[at]] for at in positions}
        require_room(self._path, 8 * self._rows * sum(len(each.places) for each in fields.values()))
        with reading_as("a Datamine file", self._path):
            stored = self._stored({name: each for name, each in fields.items() if min(each.places) >= 0})
            columns = {}
            for name, each in fields.items():
                words = stored.pop(name) if name in stored else np.frombuffer(each.default, self._word)[None]
                column = _texts(words) if each.is_text else _numbers(words[:, 0], len(words) == 1 or name in _SIZES)
                columns[name] = column if len(column) == self._rows else pa.repeat(column[0], self._rows)
            return pa.table(columns)

    def _described(self, pages: bytes, places: list[int]) -> dict[str, _Field]:
        fields, size = dict[str, _Field](), self._word.itemsize
        for place in places:
            words = [pages[(place + at) * size : (place + at + 1) * size] for at in range(_FIELD_WORDS)]
            name, kind = words[0][:4] + words[1][:4], words[2][:1]
            rest = (words[0][4:] + words[1][4:] + words[5]).rstrip(b" \0") if size == 8 else b""
            name += rest if b" " not in name and rest.isascii() and rest.decode().isprintable() else b""  # a long name
            if kind not in (b"N", b"A") or not (text := name.decode("cp1252").strip(" \0")).isprintable():
                raise ValueError(f"field {len(fields) + 1} has no name or type")
            own = fields.setdefault(text, _Field(kind == b"A"))
            if own.places and not (own.is_text and kind == b"A"):
                raise ValueError(f"two fields are called {text}")
            own.places.append(int(np.frombuffer(words[3], self._word)[0]) - 1)
            own.default += words[6]
        return fields

    def _count_rows(self, counts: _Counts) -> int:
        full_pages = counts.pages - self._first_page - 1
        if full_pages < 0:
            return 0
        rows = full_pages * self._page_records + counts.last_records
        require_at_most(self._path, rows, MOST_BINARY_ROWS, "records", TOO_MANY_ROWS_CURE)
        end = (counts.pages - 1) * self._page_bytes + counts.last_records * self._record_words * self._word.itemsize
        if counts.last_records > self._page_records or self._path.stat().st_size < end:
            raise ValueError(f"it is cut short of its {rows:,} records")
        return rows

    def _stored(self, fields: dict[str, _Field]) -> dict[str, Array]:
        """(rows, words) of each field. A few pages are read at a time, so that the other fields take no memory."""
        found = {name: np.empty((self._rows, len(each.places)), self._word) for name, each in fields.items()}
        with self._path.open("rb") as file:
            file.seek(self._first_page * self._page_bytes)
            for first in range(0, self._rows, _PAGES_AT_ONCE * self._page_records):
                data = file.read(_PAGES_AT_ONCE * self._page_bytes)
                pages = np.frombuffer(data + bytes(-len(data) % self._page_bytes), self._word).reshape(-1, _PAGE_WORDS)
                records = pages[:, : self._page_records * self._record_words].reshape(-1, self._record_words)
                records = records[: self._rows - first]
                for name, each in fields.items():
                    found[name][first : first + len(records)] = records[:, each.places]
        return found


def _field_places() -> Any:
    """The word at which each field's description begins. None lies across two pages."""
    for page in itertools.count():
        first = page * _PAGE_WORDS
        yield from range(first + _FIRST_FIELD * (not page), first + _USED_WORDS - _FIELD_WORDS + 1, _FIELD_WORDS)


def _numbers(words: Array, is_as_typed: bool) -> Any:
    """Single precision holds 7.62 as 7.6199999, which a block's size cannot bear: those are read as they were typed."""
    values = words.astype(np.float64)
    if is_as_typed and words.itemsize == 4:
        distinct, which = np.unique(words, return_inverse=True)
        values = distinct.astype(str).astype(np.float64)[which]
    return pa.array(values, mask=~(np.abs(values) < _ABSENT))


def _texts(words: Array) -> Any:
    letters = np.ascontiguousarray(np.ascontiguousarray(words).view(np.uint8).reshape(*words.shape, -1)[..., :4])
    cells = pa.FixedSizeBinaryArray.from_buffers(
        pa.binary(4 * words.shape[1]), len(words), [None, pa.py_buffer(letters)]
    ).dictionary_encode()
    labels = [each.decode("cp1252", "replace").strip(" \0") for each in cells.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(cells.indices, pa.array(labels, pa.string()))


def _is_datamine(_: Path, head: bytes) -> bool:
    return _counts(head) is not None


DATAMINE = TableFormat(_is_datamine, _DatamineFile)
