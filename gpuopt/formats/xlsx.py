"""A sheet of an Excel workbook, as tab-separated text. It is then read as any export is."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn

from gpuopt.formats.delimited import DelimitedFile
from gpuopt.formats.dialect import sniff
from gpuopt.formats.table_file import Request, TableFormat
from gpuopt.support.errors import GpuoptError, suggest
from gpuopt.support.machine import spare_bytes
from gpuopt.support.warnings import listed, warn

MOST_UNPACKED_BYTES, MOST_CELLS = 1_000_000_000, 50_000_000
_EXCELS_ROWS = 1_048_576
_HEAD_ROWS = 100
_COPIES = 3  # of the unpacked bytes, while they are read


def sheet_text(path: Path, sheet: str | None, wanted: Collection[str]) -> bytes:
    """The named sheet. With no name, the one table that has most of the `wanted` columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_with_errors_as_text(path))
        tables = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [each.name for each in tables if each.visible == SheetVisibleEnum.Visible or sheet is not None]
        if sheet is not None and sheet not in names:
            raise GpuoptError(f"{path}: there is no sheet '{sheet}'. {suggest(sheet, names)}")
        sheets = {name: book.get_sheet_by_name(name) for name in (names if sheet is None else [sheet])}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError):
        raise GpuoptError(
            f"{path}: this is an archive, or a workbook that is damaged. Save it as .xlsx or CSV."
        ) from None
    fits = {name: _fit(each.to_python(nrows=_HEAD_ROWS), wanted) for name, each in sheets.items() if each.height}
    best = [name for name in fits if fits[name] == max(fits.values())]
    if len(best) > 1:
        raise GpuoptError(f"{path}: several sheets could be the table: {listed(best)}. Name one with the key 'sheet'.")
    if best and (sheets[best[0]].end or [0])[0] + 1 == _EXCELS_ROWS:
        warn(f"{path}: it ends on Excel's last row, so the model was probably cut short. Export it as CSV.")
    return _as_text(sheets[best[0]].to_python()) if best else b""


def _with_errors_as_text(path: Path) -> io.BytesIO:
    """The workbook, if it is of a size that can be read. The library would take a cell such as #DIV/0! for a blank."""
    with zipfile.ZipFile(path) as packed, zipfile.ZipFile(copy := io.BytesIO(), "w") as unpacked:
        most = min(MOST_UNPACKED_BYTES, spare_bytes() / _COPIES)
        if (size := sum(member.file_size for member in packed.infolist())) > most:
            raise GpuoptError(
                f"{path}: it unpacks to {size / 1e6:,.0f} MB, above the limit of {most / 1e6:,.0f}. Save it as CSV."
            )
        for name in dict.fromkeys(packed.namelist()):
            content = packed.read(name)
            if "worksheets/" in name and name.endswith(".xml"):
                _refuse_sprawl(path, content)
                content = content.replace(b' t="e"', b' t="str"')
            unpacked.writestr(name, content)
    copy.seek(0)
    return copy


def _refuse_sprawl(path: Path, sheet: bytes) -> None:
    """The library makes room for every cell up to the last one in use."""
    last = re.match(rb'<c r="[A-Z]+(\d+)', sheet[sheet.rfind(b'<c r="') :][:30])
    wide = max(
        set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', sheet)), key=lambda name: (len(name), name), default=b"Z"
    )
    columns = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(wide)))
    if last and int(last[1]) * columns > MOST_CELLS:
        raise GpuoptError(
            f"{path}: a sheet reaches column {wide.decode()} and row {int(last[1]):,}, which is over {MOST_CELLS:,} "
            "cells. Delete the stray cells, or save the table as CSV."
        )


def _fit(rows: list[list[Any]], wanted: Collection[str]) -> tuple[int, bool]:
    """How many of the wanted columns these first rows have, and whether they are a table of numbers."""
    names = sniff(_as_text(rows).decode(), True, wanted).names
    is_numeric = sum(sum(isinstance(cell, int | float) for cell in row) >= 4 for row in rows) > len(rows) / 2
    return len({name.casefold() for name in names} & {name.casefold() for name in wanted}), is_numeric


def _as_text(rows: list[list[Any]]) -> bytes:
    def plain(cell: Any) -> Any:
        if isinstance(cell, float):
            return int(cell) if cell.is_integer() and abs(cell) < 1e15 else cell
        return re.sub(r"[\r\n]+", " ", str(cell))

    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(map(plain, row) for row in rows)
    return text.getvalue().encode()


def _open(request: Request) -> DelimitedFile:
    text = sheet_text(request.path, request.sheet, request.wanted)
    return DelimitedFile(request.path, lambda: io.BytesIO(text), request.wanted)


def _refuse_old(request: Request) -> NoReturn:
    cure = "Save it as .xlsx or CSV."
    raise GpuoptError(f"{request.path}: this workbook is of the old .xls kind, or has a password. {cure}")


WORKBOOK = TableFormat(b"PK\x03\x04", _open, has_sheets=True)
OLD_WORKBOOK = TableFormat(b"\xd0\xcf\x11\xe0", _refuse_old, has_sheets=True)
