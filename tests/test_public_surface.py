"""Whatever is public stays for ever, so a change to it is made on purpose.

After one, run `python tests/test_public_surface.py` and commit public_surface.txt with it.
"""

import argparse
import ast
import dataclasses
import importlib
import inspect
import re
import tomllib
from functools import partial
from pathlib import Path

import pytest

import relkernels as rk
from relkernels.cli import _parser
from relkernels.kernels._backends import BACKENDS
from relkernels.runs._table import Runs
from relkernels.strategies._settings import Settings
from relkernels.strategies._table import STRATEGIES

ROOT = Path(__file__).parent.parent
RECORD = Path(__file__).with_name("public_surface.txt")
# Each public module, and the package that its extra brings.
MODULES = {
    **dict.fromkeys(["", ".acquisition", ".cli", ".kernels", ".testproblems"]),
    **{f".integrations.{name}": name for name in ("ax", "bofire", "optuna", "xopt")},
    ".plot": "matplotlib",
}


def public(names):
    return [name for name in names if not name.startswith("_")]


def arguments(function):
    """With their kinds and defaults, and without their annotations."""
    given = inspect.signature(function).parameters
    kept = [given[name] for name in public(given) if name != "self"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in kept]))


def members(name, cls):
    """Those that this package declares or assigns, and none that a framework adds."""
    found = set()
    for own in (base for base in cls.__mro__ if base.__module__.startswith("relkernels")):
        (tree,) = ast.parse(inspect.getsource(own)).body
        for node in tree.body:
            targets = getattr(node, "targets", [getattr(node, "target", None)])
            found |= {node.name} if hasattr(node, "name") else {t.id for t in targets if t}
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                found |= {node.attr} if ast.unparse(node.value) == "self" else set()
    for member in sorted(public(found)):
        value = getattr(cls, member, None)
        method = inspect.isfunction(value) or inspect.ismethod(value)
        yield f"{name}.{member}{arguments(value) if method else ''}"


def module_lines(suffix):
    if MODULES[suffix]:
        pytest.importorskip(MODULES[suffix])
    module = importlib.import_module(f"relkernels{suffix}")
    for name in sorted(module.__all__):
        value = getattr(module, name)
        # The arguments of these are their fields, and those of their base in the framework.
        inherited = hasattr(value, "model_fields") or name.endswith(("Error", "Strategy"))
        yield name if inherited else name + arguments(value)
        if inspect.isclass(value):
            yield from members(name, value)


def command_lines():
    def options(parser):
        for action in parser._actions:
            if not isinstance(action, argparse._HelpAction):
                default = "" if action.default in (None, argparse.SUPPRESS) else action.default
                yield f"{'/'.join(action.option_strings) or action.metavar} {default}".strip()

    yield from options(parser := _parser())
    for name, command in parser._subparsers._group_actions[0].choices.items():
        yield from (f"{name} {option}" for option in options(command))


def other_lines():
    files = (path.relative_to(ROOT).with_suffix("") for path in ROOT.glob("relkernels/**/*.py"))
    modules = (path.parent.parts if path.name == "__init__" else path.parts for path in files)
    names = {
        "modules": sorted(".".join(parts) for parts in modules if public(parts) == list(parts)),
        "backends": BACKENDS,
        "strategies": STRATEGIES,
        "settings": [field.name for field in dataclasses.fields(Settings) if field.name != "paper"],
        "test problems": rk.testproblems.names(),
    }
    yield from (f"{kind}: {name}" for kind, each in names.items() for name in each)
    yield from members("Study.runs", Runs)


PARTS = {f"relkernels{suffix}": partial(module_lines, suffix) for suffix in MODULES}
PARTS |= {"command line": command_lines, "other names": other_lines}


@pytest.mark.parametrize("part", PARTS)
def test_the_public_surface_is_the_recorded_one(part):
    sections = (text.splitlines() for text in RECORD.read_text().split("\n\n"))
    recorded = {title: lines for title, *lines in sections}
    assert list(PARTS[part]()) == recorded[f"[{part}]"]


def test_the_version_is_the_same_wherever_it_stands():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    cited = re.search(r"^version: (.+)", (ROOT / "CITATION.cff").read_text(), re.MULTILINE)[1]
    assert project["version"] == cited == rk.__version__


if __name__ == "__main__":
    texts = ("\n".join([f"[{part}]", *lines()]) for part, lines in PARTS.items())
    RECORD.write_text("\n\n".join(texts) + "\n")
