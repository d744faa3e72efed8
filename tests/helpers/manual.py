"""The manual's pages, and the examples in them."""

import re

from tests.helpers import ROOT

PAGES = {path.relative_to(ROOT).as_posix(): path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])}


def text_of(page):
    """By its name, or by its whole path."""
    (path,) = [PAGES[page]] if page in PAGES else [path for path in PAGES.values() if path.name == page]
    return path.read_text(encoding="utf-8")


def blocks_in(text, language):
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def examples(page, language):
    found = blocks_in(text_of(page), language)
    assert found, f"{page} has no {language}"
    return found
