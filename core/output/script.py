"""The Python that repeats a result, from the call that its tree records."""

import ast
from collections.abc import Mapping
from typing import Any

_LINE = 88


def free_names(tree: ast.AST) -> list[ast.Name]:
    return [each for each in ast.walk(tree) if isinstance(each, ast.Name) and each.id not in {"sl", "float"}]


def _laid_out(node: ast.expr, indent: str = "") -> str:
    """A long call, with a line for each argument."""
    if not isinstance(node, ast.Call) or len(indent + ast.unparse(node)) <= _LINE - len("result = "):
        return ast.unparse(node)
    inner = indent + "    "
    arguments = [_laid_out(each, inner) for each in node.args]
    arguments += [
        (f"{each.arg}=" if each.arg else "**") + _laid_out(each.value, inner) for each in node.keywords
    ]
    return "\n".join([f"{ast.unparse(node.func)}(", *(f"{inner}{each}," for each in arguments), f"{indent})"])


def script(attrs: Mapping[Any, Any]) -> str | None:
    """Python that repeats a result, if its call was recorded. A comment names what the reader must supply."""
    if "call" not in attrs:
        return None
    call = ast.parse(attrs["call"], mode="eval").body
    needed, lines = sorted({each.id for each in free_names(call)}), ["import stratalens as sl", ""]
    if reading := attrs.get("call_data"):
        tables = [name for name in needed if name.partition("_")[0] == "data"]
        needed = [name for name in needed if name not in tables]
        lines += [" = ".join([*tables, reading])] if tables else []
    if needed:
        lines.append(f"# First define, as they were in the analysis: {', '.join(needed)}")
    return "\n".join([*lines, f"result = {_laid_out(call)}"])
