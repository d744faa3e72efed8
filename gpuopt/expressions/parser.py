"""The expression grammar: a checked subset of Python's syntax, parsed and never executed."""

import ast
import math
import re
import warnings
from itertools import pairwise

from gpuopt.expressions.functions import FUNCTIONS, TAX_SWITCH
from gpuopt.expressions.terms import Call, Cumulative, Interpolation, Name, Previous, Term, TextTest
from gpuopt.support.errors import suggest

MAX_DEPTH = 100


_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.Not: "not",
    ast.And: "and",
    ast.Or: "or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
    ast.Eq: "equal",
    ast.NotEq: "not_equal",
}
_UNNAMED = (*_OPERATORS.values(), TAX_SWITCH)
_ARGUMENT_COUNTS = {name: each.arguments for name, each in FUNCTIONS.items() if name not in _UNNAMED}
_ARGUMENT_COUNTS |= {"clip": 3, "interp": 3, "previous": 1, "cumulative": 1}  # these are parsed to other terms
_GRAMMAR = f"Use numbers, names, + - * / **, comparisons, and, or, not, and the functions {', '.join(_ARGUMENT_COUNTS)}"


def parse(source: str) -> Term:
    """The tree of an expression. Raises ValueError with the fault and its cure."""
    text = re.sub(r"[\r\n]+", " ", source).strip()
    if "#" in re.sub(r"'[^']*'|\"[^\"]*\"", "", text):
        raise ValueError(f"'{text}' holds a '#'. Move the comment out of the expression")
    try:
        with warnings.catch_warnings(action="ignore"):
            root = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError):
        if text.count("(") > text.count(")"):
            raise ValueError(
                f"'{text[:200]}' is not an expression: it lacks a ')'. In {{...}} or [...], quote one that has a comma"
            ) from None
        if re.search(r"\d ?%|[$€£]", text):
            raise ValueError(f"'{text[:200]}' holds a % or a currency's sign. Write plain numbers here") from None
        raise ValueError(
            f"'{text[:200]}' is not an expression. {_GRAMMAR}; a Python keyword, such as 'as', cannot be a name"
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    return _term(root, 0)


def _too_deep() -> ValueError:
    return ValueError(f"the expression nests more than {MAX_DEPTH} operations. Split it into named parts")


def _term(node: ast.expr, depth: int) -> Term:
    if depth > MAX_DEPTH:
        raise _too_deep()
    match node:
        case ast.Constant(value=str()):
            raise ValueError("text in quotes can only be compared with a field, as in rock == 'OX'")
        case ast.Constant():
            return _number(node)
        case ast.Name() | ast.Attribute() if re.fullmatch(r"\w+(\.\w+)*", dotted := _quote(node)):
            return Name(dotted)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return Call(_OPERATORS[type(op)], (_term(operand, depth + 1),))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return Call(_OPERATORS[type(op)], (_term(left, depth + 1), _term(right, depth + 1)))
        case ast.BoolOp(op, values):
            return _chain(_OPERATORS[type(op)], [_term(value, depth + len(values)) for value in values])
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            pairs = zip(ops, pairwise([left, *others]), strict=True)
            return _chain("and", [_comparison(op, a, b, depth + len(ops)) for op, (a, b) in pairs])
        case ast.Call(ast.Name(function), arguments, []):
            return _call(function, arguments, depth + 1)
        case ast.Tuple():
            raise ValueError(f"'{_quote(node)}' holds a comma. Write numbers as 1234.5, with no other separator")
    raise ValueError(f"'{_quote(node)[:200]}' is outside the expression grammar. {_GRAMMAR}")


def _quote(node: ast.expr) -> str:
    try:
        return ast.unparse(node)
    except RecursionError:
        raise _too_deep() from None


def _number(node: ast.expr) -> float:
    match node:
        case ast.UnaryOp(ast.USub(), ast.Constant() as operand):
            return -_number(operand)
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool) and abs(value) < 1e308:
            return float(value)
    raise ValueError(f"'{_quote(node)[:200]}' is not a finite number. Write a number here")


def _chain(function: str, terms: list[Term]) -> Term:
    result = terms[0]
    for term in terms[1:]:
        result = Call(function, (result, term))
    return result


def _comparison(op: ast.cmpop, left: ast.expr, right: ast.expr, depth: int) -> Term:
    match op, left, right:
        case (ast.Eq() | ast.NotEq(), ast.Name(field), ast.Constant(value=str(text))) | (
            ast.Eq() | ast.NotEq(),
            ast.Constant(value=str(text)),
            ast.Name(field),
        ):
            test = TextTest(field, text)
            return test if isinstance(op, ast.Eq) else Call("not", (test,))
    return Call(_OPERATORS[type(op)], (_term(left, depth), _term(right, depth)))


def _call(function: str, arguments: list[ast.expr], depth: int) -> Term:
    if function not in _ARGUMENT_COUNTS:
        raise ValueError(
            f"the function '{function}' is outside the expression grammar. {suggest(function, _ARGUMENT_COUNTS)}"
        )
    needed = _ARGUMENT_COUNTS[function]
    most = {"min": math.inf, "max": math.inf, "previous": 2}.get(function, needed)
    if not needed <= len(arguments) <= most:
        raise ValueError(f"{function} has {len(arguments)} arguments. Give it {needed}{' or 2' * (most == needed + 1)}")
    if function == "interp":
        return _interpolation(arguments, depth)
    terms = [_term(argument, depth + len(arguments) - needed) for argument in arguments]
    if function == "previous":
        return Previous(terms[0], terms[1] if terms[1:] else 0.0)
    if function == "cumulative":
        return Cumulative(terms[0])
    if function == "clip":
        return Call("min", (Call("max", (terms[0], terms[1])), terms[2]))
    return _chain(function, terms) if function in ("min", "max") else Call(function, tuple(terms))


def _interpolation(arguments: list[ast.expr], depth: int) -> Term:
    argument, x_list, y_list = arguments
    if not (isinstance(x_list, ast.List) and isinstance(y_list, ast.List) and 0 < len(x_list.elts) == len(y_list.elts)):
        raise ValueError("interp needs two lists of numbers of one length, as in interp(grade, [0, 1], [0.7, 0.9])")
    xs, ys = tuple(map(_number, x_list.elts)), tuple(map(_number, y_list.elts))
    if any(a >= b for a, b in pairwise(xs)):
        raise ValueError("the first list of interp does not rise. Sort its points and drop repeats")
    return Interpolation(_term(argument, depth), xs, ys)
