"""Parse a formula, and allow it nothing but arithmetic and some known functions.

formulaic evaluates a formula's terms as Python, and a formula may come from a saved file.
"""

import ast
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_ELEMENTWISE: tuple[str, ...] = (
    "log",
    "log1p",
    "log2",
    "log10",
    "exp",
    "expm1",
    "sqrt",
    "abs",
    "sin",
    "cos",
    "tanh",
)
_ELEMENTWISE += ("floor", "minimum", "maximum")
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _ELEMENTWISE}
FUNCTIONS |= {"offset": lambda x: x}
_CALLS = {*FUNCTIONS, "bs", "cr", "cc", "poly", "center", "scale", "C", "I"}
_CALLS |= {f"np.{name}" for name in _ELEMENTWISE}
_CONTRASTS = {f"contr.{name}" for name in ("treatment", "sum", "helmert", "diff", "poly")}
_PLAIN = ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword
_OPERATORS = ast.operator, ast.unaryop, ast.cmpop, ast.Load


class Parsed(NamedTuple):
    """A formula.

    Attributes
    ----------
    terms
        formulaic's own form of it.
    variables, factors
        The covariates that it reads, and those of them that it wraps in ``C``.
    """

    terms: Any
    variables: tuple[str, ...]
    factors: frozenset[str]


def parse(text: str) -> Parsed:
    """Read the right-hand side of a formula."""
    from formulaic import Formula, SimpleFormula  # only a regression needs it
    from formulaic.errors import FormulaicError
    from formulaic.utils.code import sanitize_variable_names

    try:
        terms = Formula(text)
    except (FormulaicError, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(
            f"The formula {text!r} cannot be read: {cause} Write terms as in 'age + region + "
            "bs(year, df=4)'; a name with spaces goes between backticks."
        ) from None
    if not isinstance(terms, SimpleFormula):
        raise ValueError(
            f"The formula {text!r} has several parts. Give only what stands right of ~, without |."
        )
    variables, factors = list[str](), set[str]()
    for term in terms:
        for factor in term.factors:
            if factor.eval_method is factor.EvalMethod.LOOKUP:
                variables.append(factor.expr)
            elif factor.eval_method is factor.EvalMethod.PYTHON:
                aliases: dict[str, str] = {}
                code = ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval")
                for name, wrapped in _names(code.body, text, len(term.factors) == 1):
                    variables.append(aliases.get(name, name))
                    factors |= {variables[-1]} if wrapped else set()
    return Parsed(terms, tuple(dict.fromkeys(variables)), frozenset(factors))


def _names(node: ast.AST, text: str, alone: bool = False) -> Iterator[tuple[str, bool]]:
    """Yield each covariate, and whether it is a factor. Refuse whatever is not known to be safe."""
    written = ast.unparse(node)
    match node:
        case ast.Name():
            yield node.id, False
            return
        case ast.Constant(value=value) if not set(str(value)) & set("'\"\\"):
            return  # formulaic pastes a call's text into other code, between quotes
        case ast.Attribute() if written in _CONTRASTS or written == "np.pi":
            return
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name), *rest]):
            yield name, True
            inner: list[Any] = [*rest, *node.keywords]
        case ast.Call(func=ast.Name(id="C")):
            raise ValueError(
                f"In the formula {text!r}, C must wrap the name of a covariate. Add {written} to "
                "the covariates as a column."
            )
        case ast.Call(func=ast.Name(id="offset")) if not alone:
            raise ValueError(f"In the formula {text!r}, {written} must be a term of its own.")
        case ast.Call() if ast.unparse(node.func) in _CALLS | _CONTRASTS:
            inner = [*node.args, *node.keywords]
        case _ if isinstance(node, _PLAIN + _OPERATORS):
            inner = list(ast.iter_child_nodes(node))
        case _:
            known = ", ".join(sorted(name for name in _CALLS if "." not in name))
            raise ValueError(
                f"The formula {text!r} cannot use {written}. It takes arithmetic, comparisons and "
                f"the functions {known}. Add anything else to the covariates as a column."
            )
    for own in inner:
        yield from _names(own, text)
