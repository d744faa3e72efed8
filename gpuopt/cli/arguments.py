"""The command line as a planner types it, turned into what Hydra's grammar takes."""

import os
import re
import shlex
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from gpuopt.cli.settings import GROUPS, TASKS, Settings
from gpuopt.drafting.stated import Stated
from gpuopt.support.errors import GpuoptError, suggest

# Hydra's own, with how many values each takes at most.
_FLAGS = dict.fromkeys(("--hydra-help", "--resolve", "--run", "-r", "--multirun", "-m", "--shell-completion", "-sc"), 0)
_FLAGS |= dict.fromkeys(("--cfg", "-c", "--package", "-p", "--config-path", "-cp", "--config-name", "-cn"), 1)
_FLAGS |= dict.fromkeys(("--config-dir", "-cd", "--experimental-rerun", "--info", "-i"), 1)
_PATH = re.compile(
    r"study_file|blocks|surface|plan|against|start|out|study\.(name|.*\.(blocks|precedence|mined|plan|topography|topography\.file|sheet|paths))"
    r"|stated\.(sheet|topography(\.(file|layer))?|realization_column|tonnes|density|volume|share|value|grades(\..*)?|units\..*)"
)
_TRIPLE = re.compile(r"stated\.((topography\.)?coordinates|sub_block_size|block_size|grid|ignore_rows)")
_KEYS = [key for key in Settings.model_fields if key not in ("study", "stated", "batch")]


def for_hydra(typed: list[str]) -> list[str]:
    """The same arguments with each path quoted. One that Hydra would not understand is refused, with the cure."""
    flags, settings = _sorted_out(typed)
    if {"--shell-completion", "-sc"}.intersection(flags):
        return typed
    given = {key.lstrip("+"): value for key, _, value in (each.partition("=") for each in settings)}
    is_init, is_sweep = given.get("task") == "init", any(flag == "-m" or flag[:3] == "--m" for flag in flags)
    is_sweep |= given.get("hydra.mode") == "MULTIRUN"
    overrides = []
    for setting in settings:
        key, equals, value = setting.partition("=")
        if is_init and key.lstrip("+").split(".")[0] in Stated.model_fields:
            key = f"++stated.{key.lstrip('+')}"
        elif key.startswith("study.") and (is_init or "study_file" in given):  # Hydra has not seen the file's keys
            key = f"++{key}"
        overrides.append(_checked(setting, key + equals + _quoted(key.lstrip("+"), value, is_sweep), is_sweep))
    return [*overrides, *flags]


def _sorted_out(typed: list[str]) -> tuple[list[str], list[str]]:
    """Hydra's flags with their values, and the settings."""
    flags, settings, waiting = [], [], list(typed)
    while waiting:
        word = waiting.pop(0)
        has_value = bool(waiting) and "=" not in waiting[0] and not waiting[0].startswith("-")
        if word.startswith("-"):
            name = word.partition("=")[0]
            is_short_for = [flag for flag in _FLAGS if name.startswith("--") and flag.startswith(name)]
            if name not in _FLAGS and (len(is_short_for) != 1 or name[2:] in (*_KEYS, *GROUPS)):
                raise GpuoptError(_flag_cure(word, waiting[0] if has_value else None))
            takes = _FLAGS[name if name in _FLAGS else is_short_for[0]]
            flags += [word, *([waiting.pop(0)] if takes and has_value and "=" not in word else [])]
        elif word.startswith("~") or re.match(r"[^=]+=", word):
            settings.append(word)
        else:
            raise GpuoptError(_word_cure(word, settings))
    return flags, settings


def _flag_cure(flag: str, following: str | None) -> str:
    name, _, value = flag.lstrip("-").partition("=")
    name = {"o": "out", "output": "out", "study": "study_file"}.get(name, name.replace("-", "_"))
    value = value or following or ("true" if name in ("resume", "overwrite") else "VALUE")
    if name in TASKS:
        return f"{flag}: a task is a setting here. Write task={name}"
    if name in (*_KEYS, *Stated.model_fields, *GROUPS):
        plus = "+" * (name in GROUPS)
        return f"{flag}: settings take no dashes. Write {plus}{name}={shlex.quote(value)}"
    return f"{flag}: there is no such flag, and settings are written key=value. {suggest(name, _KEYS)}"


def _word_cure(word: str, settings: list[str]) -> str:
    if word in TASKS:
        return f"'{word}' needs its key. Write task={word}"
    if word in _KEYS or word.startswith("="):
        return f"'{word}': a setting is one word, with no spaces around its '='. Write, for one, out=run"
    suffix = Path(word).suffix.lower()
    key = "study_file" if suffix in (".yaml", ".yml", ".cpit", ".pcpsp", ".upit") else "blocks" if suffix else None
    if key and not any(each.startswith(f"{key}=") for each in settings):
        return f"'{word}' needs its key. Write {'task=init ' * (key == 'blocks')}{key}={shlex.quote(word)}"
    if settings:
        return f"'{word}' has no key. If it is part of a value, use quotes: {shlex.quote(f'{settings[-1]} {word}')}"
    return f"'{word}' has no key. Settings are written key=value, and --help lists them."


def _quoted(key: str, value: str, is_sweep: bool) -> str:
    if _TRIPLE.fullmatch(key) and not value.startswith("{"):
        parts = re.split(r",|(?<=\d) ?x ?(?=\d)", value.strip("[]"))
        return "[" + ",".join(_in_quotes(part.strip(" '\"")) for part in parts if part) + "]"
    if not _PATH.fullmatch(key) or value == "null":
        return value
    is_understood = _parsed(f"key={value}") is not None
    is_mapping = (
        value.startswith("{")
        and not re.fullmatch("study_file|plan|against|start|out", key)
        and (key != "blocks" or not Path(value).exists())
    )
    is_escaped = re.match("['\"]", value) or re.search(r"\\[ ()\[\]{}:=,]", value)
    if is_understood and (is_escaped or is_mapping or (key.endswith(".paths") and value.startswith("["))):
        return value  # it is written for Hydra
    if is_sweep and key != "out" and not Path(value).exists():
        return value if is_understood and "(" in value else ",".join(map(_as_path, value.split(",")))
    return _as_path(value)


def _as_path(text: str) -> str:
    text = os.path.expanduser(text) if text.startswith(("~/", "~\\")) else text  # noqa: PTH111
    plain = _parsed(f"key={text}")
    return text if plain and not plain.is_sweep_override() and plain.value() == text else _in_quotes(text)


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parsed(override: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        return None


def _checked(typed: str, override: str, is_sweep: bool) -> str:
    key, _, value = override.partition("=")
    if (parsed := _parsed(override)) is None:
        if "," in value and re.search(r"\d,\d{3}\b", value):
            raise GpuoptError(f"{typed}: it cannot be read. Write numbers with no commas in them.")
        # Words, an expression or a name with accents.
        if not value.startswith(("[", "{")) and not (is_sweep and "," in value):
            override = f"{key}={_in_quotes(value)}"
        if _parsed(override) is None:
            raise GpuoptError(f"{typed}: it cannot be read. Check its key and its brackets, and put text in 'quotes'.")
    elif parsed.is_sweep_override() and not is_sweep:
        raise GpuoptError(
            f"{typed}: commas make a sweep, which needs -m. Write a list in [brackets], and a number with no comma."
        )
    return override
