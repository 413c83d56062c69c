"""What a function's code says, and which variables and modules it names."""

import ast
import dis
import functools
import importlib
import importlib.util
import itertools
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

from agents.experiments.usercode.loading import is_library


def source_of(code: CodeType) -> str | None:
    """The source of a function, without comments or layout.

    It is None for a notebook's, and if the file has been edited since it was imported: the file
    then no longer tells what plays.
    """
    try:
        return _sources(Path(code.co_filename).read_bytes()).get(code)
    except (OSError, SyntaxError, ValueError):
        return None


@functools.lru_cache(maxsize=64)
def _sources(text: bytes) -> dict[CodeType, str]:
    """The source of each function in a file, but for those that start on the same line."""
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(text)
        codes = _nested(compile(tree, "", "exec", dont_inherit=True))
    nodes = [
        (min(part.lineno for part in (node, *getattr(node, "decorator_list", ()))), node)
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
    ]
    functions_on_line = Counter(line for line, _ in nodes)
    alone = {line: ast.unparse(node) for line, node in nodes if functions_on_line[line] == 1}
    return {code: alone[code.co_firstlineno] for code in codes if code.co_firstlineno in alone}


def globals_read(code: CodeType) -> dict[str, set[str | None]]:
    """Each global name, with the attributes that are taken from it; None for any other use."""
    uses = defaultdict(set)
    for step, following in itertools.pairwise(_instructions(code)):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            is_attribute = following.opname in ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR")
            uses[step.argval].add(following.argval if is_attribute else None)
    return uses


def own_imports(function: FunctionType) -> list[ModuleType]:
    """The user's modules that a function imports as it runs. They are imported now."""
    steps, modules = _instructions(function.__code__), []
    # An import is three instructions: its level, the names that it takes, and the module.
    for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(Exception):  # the function may well expect that, or report it itself
                package = function.__globals__.get("__package__")
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                top = importlib.util.find_spec(name.partition(".")[0])
                if top and not is_library(top.name, top.origin):
                    __import__(name, fromlist=taken.argval)
                    modules.append(importlib.import_module(name))
    return modules


def _nested(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of all functions and classes inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=1024)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    steps = itertools.chain.from_iterable(map(dis.get_instructions, _nested(code)))
    return [step for step in steps if step.opname != "EXTENDED_ARG"]
