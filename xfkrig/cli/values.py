"""The values of the command's options, from their text."""

import ast
import re
from argparse import ArgumentTypeError
from typing import Any

from xfkrig.labelled.writing.storage import VALUE_TYPES
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.support.errors import KrigingError

# The word "none". An option that is not given is None, and keeps its default.
NONE = object()


def as_number_list(text: str) -> list[float]:
    try:
        return [float(one) for one in text.split(",")]
    except ValueError as error:
        raise ArgumentTypeError(f"{text!r} is not numbers with commas between, such as 0.1,0.9") from error


def as_number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def as_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def as_error(text: str) -> Any:
    return as_value(text) if _is_none(text) or text.startswith("{") else as_number_or_text(text)


def as_chunks(text: str) -> int | str:
    if text != "auto" and not re.fullmatch(r"-?\d+", text):
        raise ArgumentTypeError(f"{text!r} is neither auto nor a number")
    return text if text == "auto" else int(text) or "auto"


def as_trend_term(text: str) -> Any:
    return as_value(text) if _is_none(text) or text.partition("(")[0] in VALUE_TYPES or text.startswith("{") else text


def as_value(text: str) -> Any:
    """A name, numbers, or one of the package's models or bases. Nothing else is evaluated."""
    if _is_none(text):
        return NONE
    if text.isidentifier():
        return text
    try:
        return _build(ast.parse(text.strip(), mode="eval").body)
    except KrigingError as error:
        raise ArgumentTypeError(str(error)) from error
    except (SyntaxError, ValueError, TypeError, KeyError, ArithmeticError) as error:
        raise ArgumentTypeError(f"{text!r} is not a name, numbers, a model, a basis or a transform") from error


def _is_none(text: str) -> bool:
    return text.lower() == "none"


def _build(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        kind = {**VALUE_TYPES, "Coregionalization": Coregionalization}[node.func.id]
        return kind(*map(_build, node.args), **{str(keyword.arg): _build(keyword.value) for keyword in node.keywords})
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add):
        return _build(node.left) + _build(node.right)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _build(node.left) / _build(node.right)
    if isinstance(node, ast.Dict):
        return {ast.literal_eval(key or node): _build(item) for key, item in zip(node.keys, node.values, strict=True)}
    return [_build(item) for item in node.elts] if isinstance(node, ast.List | ast.Tuple) else ast.literal_eval(node)
