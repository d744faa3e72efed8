"""The base of every checked mapping, and pydantic's findings as one message."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from gpuopt.study.years import YearGrid
from gpuopt.support.errors import GpuoptError, suggest


class Section(BaseModel):
    """A frozen mapping of settings, in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if given is None:
            return {}
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
        return given


SectionT = TypeVar("SectionT", bound=Section)


def validate(kind: type[SectionT], given: Any, source: str, years: YearGrid | None = None) -> SectionT:
    """The mapping as this kind of section. Its first fault becomes an error that names `source` and the key."""
    try:
        return kind.model_validate(given, context=years)
    except ValidationError as errors:
        error = errors.errors()[0]
    key = ".".join(str(part) for part in error["loc"] if part != "[key]")
    if error["type"] == "value_error":
        fault = str(error["ctx"]["error"])
    elif error["type"] == "missing":
        fault = "this is missing. Add it"
    elif error["type"] in ("model_type", "dict_type"):
        fault = f"found {error['input']!r:.80}. Write a mapping of keys to values here"
    else:
        fault = f"found {error['input']!r:.80}. {error['msg'].replace('Input', 'It', 1)}"
    raise GpuoptError(f"{source}: {key + ': ' if key else ''}{fault}{'' if fault[-1] in '.?' else '.'}")
