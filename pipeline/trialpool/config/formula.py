"""Parse the formulas of a config. They are checked against allowed syntax, and never executed."""

import ast
import math
import re
from dataclasses import dataclass
from functools import lru_cache

from trialpool.core import limits
from trialpool.core.text import clean, listed

OF_ONE = ("abs", "ceil", "exp", "floor", "log", "log10", "log1p", "log2", "round", "sqrt")
OF_SEVERAL = ("max", "min")
_WORDS = ("and", "or", "not", "in")
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]+)`
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)(?![\w.])
    |(?P<name>[^\W\d]\w*)(?P<call>\s*\()?
    |(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),\[\]])
    |\s+""",
    re.VERBOSE,
)
_BACKTICKS = "put a name that has spaces, dots or signs between backticks"
_HINTS = {"=": "compare with ==", "&": "write and", "|": "write or", "!": "write not"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)


@dataclass(frozen=True)
class Formula:
    """A parsed formula that holds only allowed operations."""

    tree: ast.expr
    """The syntax tree. Each `ast.Name` holds the name of a column or of a function."""
    names: tuple[str, ...]
    """The columns that the formula reads."""


def _as_python(text: str) -> tuple[str, list[str]]:
    """Return the formula as Python source, and the names of its columns.

    The columns are called _0, _1 and so on in the source, so that no name can mean anything else.
    """
    parts: list[str] = []
    names: list[str] = []
    at = 0
    while at < len(text):
        if (token := _TOKEN.match(text, at)) is None:
            raise ValueError(f"'{text[at]}' is not allowed: {_HINTS.get(text[at], _BACKTICKS)}")
        at, name = token.end(), token["name"]
        if name in _WORDS or (token["call"] and name in (*OF_ONE, *OF_SEVERAL)):
            parts.append(f"{name}(" if token["call"] else name)
        elif token["call"]:
            raise ValueError(f"'{name}' is not among {listed((*OF_ONE, *OF_SEVERAL), 20)}")
        elif name or token["quoted"]:
            parts.append(f"_{len(names)}")
            names.append(clean(name or token["quoted"]))
        elif token["text"]:
            parts.append(ascii(token["text"][1:-1]))
        elif token["number"]:
            if math.isinf(number := float(token["number"])):
                raise ValueError("a number is too large")
            parts.append(repr(number))
        elif token["sign"]:
            parts.append(token["sign"].replace("^", "**"))
    return " ".join(" ".join(parts).splitlines()), names


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _operands(node: ast.expr) -> list[ast.expr]:
    """Return a node's operands, or raise `ValueError` if the node is not allowed."""
    match node:
        case ast.Name() | ast.Constant(value=float()):
            return []
        case ast.BinOp(left, op, right) if isinstance(op, _ARITHMETIC):
            return [left, right]
        case ast.UnaryOp(_, operand):
            return [operand]
        case ast.BoolOp(_, values):
            return values
        case ast.Call(ast.Name(name), [argument], []) if name in OF_ONE:
            return [argument]
        case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in OF_SEVERAL:
            return arguments
        case ast.Call():
            raise ValueError("min and max take two values or more, and other functions one")
        case ast.Compare(left, [ast.In() | ast.NotIn()], [ast.List(items) | ast.Tuple(items)]):
            if isinstance(left, ast.Name) and items:
                return [left, *(item for item in items if not _is_text(item))]
        case ast.Compare(ast.Name() as name, [ast.Eq() | ast.NotEq()], [other]) if _is_text(other):
            return [name]
        case ast.Compare(other, [ast.Eq() | ast.NotEq()], [ast.Name() as name]) if _is_text(other):
            return [name]
        case ast.Compare(left, ops, others):
            if not any(isinstance(op, ast.In | ast.NotIn) for op in ops):
                return [left, *others]
    raise ValueError(
        'it allows arithmetic, comparisons, and, or, not; text only as in sex == "F" or '
        'stage in ["I", "II"]'
    )


def _check(node: ast.expr, names: list[str], depth: int) -> None:
    """Check that the whole tree is allowed, and give its columns their names back."""
    if depth > limits.FORMULA_DEPTH:
        raise ValueError(f"it is nested past the limit of {limits.FORMULA_DEPTH} steps")
    if isinstance(node, ast.Name):
        node.id = names[int(node.id[1:])]
    for operand in _operands(node):
        _check(operand, names, depth + 1)


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    """Return the parsed formula, or raise `ValueError` with the reason why it cannot be read."""
    try:
        if len(text) > limits.FORMULA_LENGTH:
            raise ValueError(f"it is past the limit of {limits.FORMULA_LENGTH:,} characters")
        source, names = _as_python(text.replace("−", "-").replace("×", "*"))
        if re.search(r"""(?:[0-9'"\])]) [(\[]""", re.sub(r"'[^']*'|\"[^\"]*\"", "''", source)):
            raise ValueError("a sign is missing before a bracket")
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, RecursionError, MemoryError):
            raise ValueError(f"check its brackets and signs, and {_BACKTICKS}") from None
        _check(tree, names, 1)
    except ValueError as error:
        raise ValueError(f"the formula cannot be read: {error}") from None
    return Formula(tree, tuple(dict.fromkeys(names)))
