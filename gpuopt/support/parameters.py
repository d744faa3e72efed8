"""What the dataclasses of tuning numbers share. Each is checked when it is made, its defaults included."""

from typing import Annotated

from pydantic import ConfigDict, Field

CHECKED = ConfigDict(validate_default=True, extra="forbid", allow_inf_nan=False)

Count = Annotated[int, Field(ge=1, le=2_000_000_000)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(gt=0, le=1)]
Factor = Annotated[float, Field(ge=0, allow_inf_nan=False)]
