"""A mine's fields by row: those of one realization, and their mean over several."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuopt.blocks.sources import Records
from gpuopt.expressions.functions import COMPARISONS
from gpuopt.expressions.terms import Call, Name, names, walk
from gpuopt.formats.missing import FieldNumbers, field_numbers, looks_transformed, odd_highs, odd_negatives
from gpuopt.formats.table import Table, TextColumn
from gpuopt.study.checks import block_terms, codes_in_use, fields_in_use
from gpuopt.study.schema import Mine, Spec
from gpuopt.support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Fields:
    """One realization's fields by row. The file's rows are followed by those of filled cells."""

    name: str  # what messages call them
    table: Table
    values: dict[str, Any]  # numbers, or a TextColumn
    is_air: Bools
    warnings: dict[tuple[str, str], str]  # by field and kind


def read_fields(spec: Spec, mine: Mine, files: list[Records], rows: int, name: str) -> Fields:
    """The fields in use from all of a mine's files, with missing values and filled cells as the study says."""
    fields: dict[str, Any] = {}
    warnings: dict[tuple[str, str], str] = {}
    is_air, filled, is_text = np.zeros(rows, dtype=bool), rows - files[0].table.rows, fields_in_use(spec)
    for file in files:
        for field, column in file.columns.items():
            meaning, filling = mine.missing.get(field), mine.fill.fields[field] if mine.fill else 0
            if is_text[field]:
                cure = f"Say what that means with 'missing: {{{field}: TEXT}}' in the mine."
                text = file.table.text(column, None if meaning is None else _as_text(meaning), cure)
                labels = list(dict.fromkeys([*text.labels, *[_as_text(filling)] * bool(filled)]))
                codes = (
                    np.append(text.codes, np.full(filled, labels.index(_as_text(filling)))) if filled else text.codes
                )
                fields[field] = TextColumn(labels, codes)
            else:
                read = field_numbers(file.table, field, column, meaning, _is_guarded(spec, field, "max"))
                fields[field] = np.append(read.values, np.full(filled, filling)) if filled else read.values
                if read.is_air is not None:
                    is_air[: file.table.rows] |= read.is_air
                found = _warnings(spec, mine, file.table, field, column, read)
                warnings |= {(field, kind): warning for kind, warning in found}
    return Fields(name, files[0].table, fields, is_air, warnings)


def _is_guarded(spec: Spec, field: str, function: str) -> bool:
    """Whether an attribute puts the field through this function, or compares it with 0."""
    calls = [part for formula in spec.attributes.values() for part in walk(formula.term) if isinstance(part, Call)]
    return any(
        call.function == function or (function == "max" and call.function in COMPARISONS and 0.0 in call.arguments)
        for call in calls
        if Name(field) in call.arguments
    )


def _warnings(
    spec: Spec, mine: Mine, table: Table, field: str, column: str, read: FieldNumbers
) -> Iterator[tuple[str, str]]:
    """What is odd in a field's numbers, by kind. What the study has seen to is not."""
    if read.warning:
        yield "error", read.warning
    parts = [part for _, term, _ in block_terms(spec) if field in names(term) for part in walk(term)]
    if read.has_percent_signs and not {100.0, 0.01}.intersection(parts):
        yield "percent", f"{table.path}: in column '{column}', 1% is read as 1. For a share, divide '{field}' by 100."
    if mine.missing.get(field) == "keep" or field in codes_in_use(spec) or column in mine.coordinates:
        return
    if looks_transformed(read.values, field, column):
        found = f"{(read.values < 0).mean():.0%} of the values in column '{column}' are negative"
        cure = f"Back-transform them to grades. If they are meant, write 'missing: {{{field}: keep}}'."
        yield "transformed", f"{table.path}: {found}, as normal scores and logarithms are. {cure}"
    for guard, find, fault in (("max", odd_negatives, "is below 0"), ("min", odd_highs, "is far above the rest")):
        if not _is_guarded(spec, field, guard) and (is_odd := find(read.values, f"{field} {column}")) is not None:
            row = int(is_odd.argmax())
            found = f"{read.values[row]:g} in column '{column}' {fault} ({is_odd.sum():,} in all), and is used as it is"
            cure = f"If it is a code or a slip, blank it and say what that means with 'missing: {{{field}: ...}}'"
            yield guard, str(table.error(row, f"{found}. {cure}. If it is real, write 'keep' there."))


def mean_fields(realizations: Iterable[Fields], codes: Collection[str]) -> Fields:
    """Each field's mean. Text, and the numbers named in `codes`, take their commonest value. A row is air if it is so
    in most realizations."""
    totals: dict[str, Floats] = {}
    coded: dict[str, list[Any]] = {}
    counts = np.zeros((2, 1), dtype=int)  # of rock and of air
    for each in realizations:
        counts = counts + np.array([~each.is_air, each.is_air])
        for field, values in each.values.items():
            if isinstance(values, TextColumn) or field in codes:
                coded.setdefault(field, []).append(values)
            else:
                totals[field] = totals.get(field, 0) + np.where(each.is_air, 0, values)
    means = {field: total / np.maximum(counts[0], 1) for field, total in totals.items()}
    commonest = {field: _commonest(columns) for field, columns in coded.items()}
    return Fields("the mean of the realizations", each.table, means | commonest, counts[1] > counts[0], {})


def _commonest(columns: list[Any]) -> Floats | TextColumn:
    if not isinstance(columns[0], TextColumn):
        return _mode(np.array(columns))
    labels = sorted({label for column in columns for label in column.labels})
    return TextColumn(labels, _mode(np.array([np.searchsorted(labels, each.labels)[each.codes] for each in columns])))


def _mode(values: Any) -> Any:
    """The commonest value of each column; of a tie, the least."""
    ordered = np.sort(values, axis=0)
    place: Ints = np.arange(len(ordered))[:, None]
    begins = np.vstack([np.ones_like(ordered[:1], dtype=bool), ordered[1:] != ordered[:-1]])
    run = place - np.maximum.accumulate(begins * place, axis=0)
    return ordered[run.argmax(axis=0), np.arange(ordered.shape[1])]


def _as_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"
