"""What the source of a test says of the line at which it failed."""

import ast
import builtins
import functools
import linecache
from types import CodeType, FrameType

_CLEANUPS = (ast.Expr, ast.Delete, ast.With, ast.AsyncWith)


def skips_cleanup(frame: FrameType, line: int, caught_at: int | None = None) -> bool:
    """Whether an exception at this line skips more than assertions, such as a call of close().

    `caught_at` is the line of a `with` statement that swallows it.
    """
    return _skips_cleanup(frame.f_code.co_filename, frame.f_code, line, caught_at)


@functools.lru_cache
def _skips_cleanup(filename: str, code: CodeType, line: int, caught_at: int | None) -> bool:
    if not (nodes := _nodes(filename)):
        return True
    last = max(number or 0 for *_, number in code.co_lines())
    blocks = [n for n in nodes if isinstance(n, ast.With | ast.AsyncWith) and _holds(n, line)]
    for block in blocks:
        if caught_at and block.lineno <= caught_at < block.body[0].lineno:
            last = _end(block)
        if line < block.body[0].lineno:  # it was raised as that block ended
            line = _end(block)
    tries = (node for node in nodes if isinstance(node, ast.Try))
    final = {node for each in tries for part in each.finalbody for node in ast.walk(part)}
    statements = (node for node in nodes if isinstance(node, _CLEANUPS))
    return any(line < node.lineno <= last and node not in final for node in statements)


def calls_after(frame: FrameType, block: int, line: int) -> bool:
    """Whether anything but a built-in is called after the `with` at `block`, up to `line`."""
    nodes = _nodes(frame.f_code.co_filename)
    heads = (n for n in nodes if isinstance(n, ast.With | ast.AsyncWith) and _holds(n, block))
    ended = min(map(_end, heads), default=block)
    between = (each for n in nodes if ended < n.lineno <= line for each in ast.walk(n))
    calls = (ast.unparse(node.func) for node in between if isinstance(node, ast.Call))
    return not nodes or any(not hasattr(builtins, name) or name == "next" for name in calls)


def assertion_at(frame: FrameType, line: int) -> ast.Assert | None:
    """The statement, which may take several lines."""
    nodes = _nodes(frame.f_code.co_filename)
    return next((n for n in nodes if isinstance(n, ast.Assert) and _holds(n, line)), None)


def _holds(node: ast.stmt, line: int) -> bool:
    return node.lineno <= line <= _end(node)


def _end(node: ast.stmt) -> int:
    return node.end_lineno or node.lineno


@functools.lru_cache(16)
def _nodes(filename: str) -> tuple[ast.stmt, ...]:
    try:
        tree = ast.parse("".join(linecache.getlines(filename)))
    except (SyntaxError, ValueError):
        return ()
    return tuple(node for node in ast.walk(tree) if isinstance(node, ast.stmt))
