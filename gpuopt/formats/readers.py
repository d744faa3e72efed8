"""The formats that a table may have. A file is known by its first bytes, whatever its name."""

from gpuopt.formats.delimited import GZIP, TEXT
from gpuopt.formats.parquet import PARQUET
from gpuopt.formats.table_file import MAGIC_BYTES, Request, TableFile
from gpuopt.formats.xlsx import OLD_WORKBOOK, WORKBOOK
from gpuopt.support.errors import GpuoptError

FORMATS = (PARQUET, WORKBOOK, OLD_WORKBOOK, GZIP)  # anything else is taken for text


def open_table(request: Request) -> TableFile:
    with request.path.open("rb") as file:
        head = file.read(MAGIC_BYTES)
    found = next((each for each in FORMATS if head.startswith(each.magic)), TEXT)
    if request.sheet is not None and not found.has_sheets:
        raise GpuoptError(f"{request.path}: this is no workbook. Drop the key 'sheet'.")
    return found.open(request)
