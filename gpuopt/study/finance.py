"""The quantities that `tax` and `working_capital` add to a study."""

from gpuopt.expressions.terms import Depreciation, Name, Previous, Term, call
from gpuopt.study.schema import Quantity, Spec
from gpuopt.study.values import Formula, as_timeline

# No expression can use a name with a space, so these leave every such name to the planner.
DEPRECIATION, PROFIT, LOSSES, TAX = "tax depreciation", "profit before tax", "tax losses", "income tax"
BALANCE, RISE = "working capital", "rise in working capital"


def finance_keys(spec: Spec) -> dict[str, str]:
    """The key that each of those quantities comes from, by name."""
    of_tax = dict.fromkeys([DEPRECIATION, PROFIT, LOSSES, TAX] if spec.tax else [], "tax")
    return of_tax | dict.fromkeys([BALANCE, RISE] if spec.working_capital else [], "working_capital")


def finance_quantities(spec: Spec) -> dict[str, Quantity]:
    """The profit, the losses and the tax are 0 here. Their terms need all the others', and model/tax.py gives them."""
    terms: dict[str, Term] = {DEPRECIATION: Depreciation()}
    if spec.working_capital:
        is_open = call("less", Name("period"), float(spec.periods))
        terms[BALANCE] = call("where", is_open, spec.working_capital.term, 0.0)
        terms[RISE] = call("subtract", Name(BALANCE), Previous(Name(BALANCE), float(spec.opening_working_capital)))
    return {
        name: Quantity.model_construct(
            value=Formula(key, terms.get(name, 0.0)),
            price=as_timeline(-1) if name in (TAX, RISE) else None,
            taxed=False,
        )
        for name, key in finance_keys(spec).items()
    }
