"""Rock types and zones, which a study and a file may spell in different ways."""

import re
from collections.abc import Collection
from difflib import get_close_matches

from gpuopt.support.warnings import listed


def as_number(code: str) -> float | None:
    return float(code.replace(",", ".")) if re.fullmatch(r"[-+]?[0-9]+([.,][0-9]*)?", code) else None


def spelling_warning(code: str, matched: Collection[str], known: Collection[str], named: Collection[str]) -> str | None:
    """What is amiss, if the code matched none of a file's `known` ones, or only some spellings of itself. `named` are
    the codes that the study has."""
    others = [each for each in known if each not in named and _plain(each) == _plain(code)]
    if matched and not others:
        return None
    codes = listed(f"'{each}'" for each in sorted(known))
    if matched:
        return f"does not match the rows that have '{others[0]}'. Spell them alike. The codes are {codes}."
    nearest = "".join(f" Did you mean '{each}'?" for each in others[:1] or get_close_matches(code, known, n=1))
    return f"matches no row.{nearest} The codes are {codes}."


def _plain(code: str) -> float | str:
    return re.sub(r"[\W_]", "", code.casefold()) if (number := as_number(code)) is None else number
