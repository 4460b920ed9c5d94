"""Evaluate a config's formula on named columns, and cut numbers into bands."""

import ast
from functools import reduce
from typing import Any, Protocol

import numpy as np

from trialpool.config.formula import Formula
from trialpool.core.arrays import Floats, Mask

_ROUNDING = 1e-12
"""The relative tolerance of comparisons, so that 5.3 - 3.3 does not fall short of 2."""
FUNCTIONS: dict[Any, Any] = {
    **{name: getattr(np, name) for name in ("abs", "ceil", "exp", "floor", "sqrt")},
    **{name: getattr(np, name) for name in ("log", "log10", "log1p", "log2")},
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
_ORDERS: dict[type, tuple[int, ...]] = {
    ast.Lt: (-1,),
    ast.LtE: (-1, 0),
    ast.Eq: (0,),
    ast.NotEq: (-1, 1),
    ast.GtE: (0, 1),
    ast.Gt: (1,),
}


class NamedColumns(Protocol):
    """The data that a formula reads, by column name. A missing value is NaN."""

    def numbers(self, name: str) -> Floats: ...

    def equals(self, name: str, text: str) -> Floats:
        """Return 1 where the column holds the label, and 0 elsewhere."""


def _order(left: Floats, right: Floats) -> Floats:
    """Return -1, 0 or 1 where `left` is below, equal to or above `right`."""
    return np.where(np.isclose(left, right, rtol=_ROUNDING, atol=0), 0, np.sign(left - right))


class _Evaluation:
    """A walk over a formula that records where an input is missing or a step is undefined."""

    def __init__(self, columns: NamedColumns) -> None:
        self.columns = columns
        self.missing: Any = False
        self.undefined: Any = False

    def _read(self, values: Floats) -> Floats:
        self.missing = self.missing | np.isnan(values)
        return values

    def _same(self, one: ast.expr, other: ast.expr) -> Any:
        match one, other:
            case (ast.Name(name), ast.Constant(str(text))) | (
                ast.Constant(str(text)),
                ast.Name(name),
            ):
                return self._read(self.columns.equals(name, text)) == 1
        return _order(self.value(one), self.value(other)) == 0

    def _step(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(number):
                return number
            case ast.Name(name):
                return self._read(self.columns.numbers(name))
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](self.value(left), self.value(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](self.value(operand))
            case ast.BoolOp(op, values):
                return reduce(_OPERATORS[type(op)], map(self.value, values))
            case ast.Call(ast.Name(name), arguments):
                return FUNCTIONS[name](*map(self.value, arguments))
            case ast.Compare(left, [op], [ast.List(items) | ast.Tuple(items)]):
                among = reduce(np.logical_or, (self._same(left, item) for item in items))
                return among == isinstance(op, ast.In)
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as op], [right]):
                return self._same(left, right) == isinstance(op, ast.Eq)
        assert isinstance(node, ast.Compare)
        sides = [self.value(side) for side in (node.left, *node.comparators)]
        links = zip(node.ops, sides, sides[1:], strict=False)
        return reduce(
            np.logical_and, (np.isin(_order(a, b), _ORDERS[type(op)]) for op, a, b in links)
        )

    def value(self, node: ast.expr) -> Floats:
        values = np.asarray(self._step(node), dtype=float)
        self.undefined = self.undefined | ~np.isfinite(values)
        return values


def evaluate(formula: Formula, columns: NamedColumns) -> tuple[Floats, Mask]:
    """Return the formula's values, and a mask of where a step such as 1 / 0 is undefined.

    A missing input gives a missing value. A formula without columns gives a single number.
    """
    evaluation = _Evaluation(columns)
    with np.errstate(all="ignore"):
        values = evaluation.value(formula.tree)
    values = np.where(evaluation.undefined | evaluation.missing, np.nan, values)
    return values, evaluation.undefined & ~np.array(evaluation.missing)


def band_of(values: Floats, cuts: tuple[float, ...]) -> Floats:
    """Return the index of each value's band. The bands are closed on the right."""
    edges = np.add(cuts, _ROUNDING * np.abs(cuts))
    return np.where(np.isnan(values), np.nan, np.searchsorted(edges, values))
