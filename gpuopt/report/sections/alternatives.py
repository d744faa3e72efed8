"""The alternatives of each group of options, such as the sizes of a mill: the one that won, and those that lost."""

from typing import Any

from gpuopt.report.page import Section, Sheet
from gpuopt.report.sections.answer import money_of
from gpuopt.report.stored import StoredRun


def name_of(alternative: dict[str, Any]) -> str:
    """`alternative` is one of the summary's."""
    return alternative["option"] or "none of them"


def verdict(alternative: dict[str, Any], objective: float) -> str:
    """Its standing beside the plan that won, which has this objective."""
    if alternative["chosen"]:
        return "chosen"
    is_beaten = alternative["bound"] is not None and alternative["bound"] < objective
    return "proved worse" if is_beaten else "not proved worse"


def alternatives(run: StoredRun) -> Section:
    money, objective, by_group = money_of(run), run.summary["objective"], dict[str, list[list[str]]]()
    for each in run.summary.get("alternatives") or ():
        against = None if each["objective"] is None else each["objective"] - objective
        figures = [money(each["objective"]), "" if each["chosen"] else money(against, True), money(each["bound"])]
        by_group.setdefault(each["group"], []).append([name_of(each), *figures, verdict(each, objective)])
    header = ["", "Objective of its best plan", "Against the chosen", "Its bound", ""]
    lead = (
        "Each alternative was given a pit, rates and cut-offs of its own. Those that lost had a shorter search. "
        "No plan with an alternative is worth more than its bound."
    )
    return Section(
        "Alternatives",
        lead,
        sheets=[Sheet(group, header, rows, text_columns=(0, 4)) for group, rows in by_group.items()],
    )
