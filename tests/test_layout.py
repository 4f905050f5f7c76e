"""A module keeps its private attributes to itself."""

import ast
from pathlib import Path

import pytest

MODULES = sorted(
    path for path in (Path(__file__).parents[1] / "corrreg").rglob("*.py") if path.stem != "_modidx"
)
OTHER_LIBRARIES = {"_replace", "_allow_stdin"}  # of named tuples, and of Jupyter's kernel


def is_own(node):
    """Whether an expression is ``self``, ``cls`` or ``super()``."""
    target = node.func if isinstance(node, ast.Call) else node
    return isinstance(target, ast.Name) and target.id in ("self", "cls", "super")


def foreign_reads(source):
    """The private names that `source` reads from other objects, and neither defines nor sets."""
    read, defined = set(), set(OTHER_LIBRARIES)
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Dict(keys=keys):
                defined.update(key.value for key in keys if isinstance(key, ast.Constant))
            case ast.Attribute(value=owner, attr=name) if not is_own(owner):
                read.add(name)
            case ast.Call(
                func=ast.Name(id="getattr" | "hasattr"), args=[owner, ast.Constant(value=name), *_]
            ):
                read.update([] if is_own(owner) else [name])
    return {name for name in read - defined if name.startswith("_") and not name.startswith("__")}


def test_a_foreign_read_is_noticed():
    assert foreign_reads("a._x; getattr(a, '_y'); self._z; a._w = 1; a._w") == {"_x", "_y"}


@pytest.mark.parametrize("path", MODULES, ids=lambda path: f"{path.parent.name}.{path.stem}")
def test_no_module_reads_the_private_attributes_of_another(path):
    assert not foreign_reads(path.read_text(encoding="utf-8"))
