"""The formats that a table may have. A file is known by its first bytes, whatever its name."""

from gpuopt.formats.datamine import DATAMINE
from gpuopt.formats.delimited import GZIP, TEXT
from gpuopt.formats.foreign import head_of, refuse_foreign
from gpuopt.formats.omf.block_table import OMF
from gpuopt.formats.parquet import PARQUET
from gpuopt.formats.table_file import TABLE_FORMATS, Request, TableFile, TableFormat
from gpuopt.formats.xlsx import OLD_WORKBOOK, WORKBOOK
from gpuopt.support.errors import GpuoptError

FORMATS = (OMF, PARQUET, WORKBOOK, OLD_WORKBOOK, GZIP, DATAMINE)  # anything else is taken for text


def table_format(request: Request, exports: str = TABLE_FORMATS) -> TableFormat:
    """`exports` are the formats that a refusal asks for."""
    head = head_of(request.path)
    if not (found := next((each for each in FORMATS if each.recognizes(request.path, head)), None)):
        refuse_foreign(request.path, head, exports)
    return found or TEXT


def open_table(request: Request) -> TableFile:
    found = table_format(request)
    if request.sheet is not None and not found.has_sheets:
        raise GpuoptError(f"{request.path}: this is no workbook. Drop the key 'sheet'.")
    if request.cell_order is not None and found is not OMF:
        raise GpuoptError(f"{request.path}: this is no OMF file. Drop the key 'cell_order'.")
    return found.open(request)
