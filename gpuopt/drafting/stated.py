"""What a user may state of a block file, in place of what `task=init` would infer."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from gpuopt.formats.table_file import CellOrder
from gpuopt.study.schema import GridOfValues, Indices, Length, Positive
from gpuopt.study.validation import Section
from gpuopt.study.values import Count, Label, Number

Unit = Literal["%", "ppm", "g/t", "ppb", "oz/t", "fraction", "cpht"]
NONE = "none"  # in place of a column, says that the file has no such one


def _under(key: str, kinds: Any) -> BeforeValidator:
    """A short form, as the mapping that it stands for."""
    return BeforeValidator(lambda given: {key: given} if isinstance(given, kinds) else given)


class Stated(Section):
    """docs/how-to/your-own-mine.md gives their meanings."""

    sheet: str | None = None
    cell_order: CellOrder | None = None
    coordinates: tuple[str, str, str] | None = None
    indices: Indices | bool | None = None
    z_is_depth: bool | None = None
    grid: Annotated[GridOfValues | None, _under("cells", list | tuple)] = None
    block_size: tuple[Length, Length, Length] | None = None
    rotation: Number | None = None
    sub_block_size: tuple[str, str, str] | None = None
    ignore_rows: list[Positive] | None = None
    topography: Annotated[dict[str, Any] | None, _under("file", str)] = None
    realizations: Positive | None = None
    first_realization: Count | None = None
    realization_column: str | None = None
    tonnes: str | None = None
    density: str | None = None  # or a number
    volume: str | None = None
    share: str | None = None
    value: str | None = None
    grades: Annotated[dict[Label, str], _under("metal", str)] = Field(default_factory=dict)
    units: dict[str, Unit] = Field(default_factory=dict)
    missing: Annotated[dict[str, Literal["air", "keep"] | Number], _under("grades", str | int | float)] = Field(
        default_factory=dict
    )
