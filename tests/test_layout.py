"""Imports flow one way, folders keep to their own, and fenced libraries stay fenced in."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "recurreg"
LAYERS = [
    "data",
    "formula",
    "logs",
    "numerics",
    "partitions",
    "simulation",
    "plots",
    "nonparametric",
    "planning",
    "core",
    "models",
    "fleet",
    "loading",
    "comparison",
    "cli",
]
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
NAMED_TUPLE = {"_asdict", "_fields", "_make", "_replace"}


def parts(path):
    """Give the names that lead from the package to a module."""
    return tuple(x for x in path.relative_to(PACKAGE).with_suffix("").parts if x != "__init__")


MODULES = {("recurreg", *parts(path)): path for path in TREES}


def nodes(path, kind):
    return [node for node in ast.walk(TREES[path]) if isinstance(node, kind)]


def imports(path):
    """List the modules that a file imports, also for type checking alone or inside a function."""
    for node in nodes(path, ast.Import):
        yield from (tuple(alias.name.split(".")) for alias in node.names)
    for node in nodes(path, ast.ImportFrom):
        module = tuple(node.module.split("."))
        for alias in node.names:
            yield (*module, alias.name) if (*module, alias.name) in MODULES else module


def files_of(*layers):
    return [path for path in TREES if set(parts(path)[:1]) & set(layers)]


def family(names):
    return names[1] if names[:1] == ("models",) and len(names) > 1 else None


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_uses_only_those_before_it(layer):
    modules = [each for path in files_of(layer) for each in imports(path) if each in MODULES]
    assert not {x for each in modules for x in each[1:2]} & set(LAYERS[LAYERS.index(layer) + 1 :])


def test_no_imports_go_in_a_circle():
    graph = {name: set(imports(path)) & set(MODULES) for name, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_family_imports_another():
    for path in (each for each in TREES if family(parts(each))):
        used = {family(each[1:]) for each in imports(path) if each in MODULES}
        assert used <= {None, family(parts(path))}, path


def test_nothing_asks_which_family_a_fit_is_of():
    owners = {
        node.name: family(parts(path))
        for path in files_of("models")
        for node in nodes(path, ast.ClassDef)
    }
    guessers = files_of(*LAYERS[LAYERS.index("core") :])
    for path in TREES:
        for call in nodes(path, ast.Call):
            called = ast.unparse(call.func)
            assert called != "hasattr" or path not in guessers, (path, call.lineno)
            if called in ("isinstance", "issubclass"):
                asked = {x.id for x in ast.walk(call.args[1]) if isinstance(x, ast.Name)}
                asked -= {node.name for node in nodes(path, ast.ClassDef)}
                families = {owners[name] for name in asked & set(owners)}
                assert families <= {family(parts(path))}, (path, call.lineno)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def test_private_attributes_are_read_rarely_and_only_in_their_own_folder():
    defined, read = {}, []
    for path in TREES:
        own = defined.setdefault(path.parent, set())
        own |= {node.name for node in nodes(path, ast.FunctionDef)}
        own |= {node.id for node in nodes(path, ast.Name) if isinstance(node.ctx, ast.Store)}
        for node in nodes(path, ast.Attribute):
            if isinstance(node.ctx, ast.Store):
                own.add(node.attr)
            if is_private(node.attr) and ast.unparse(node.value) not in ("self", "cls", "super()"):
                read.append((path, node.attr))
    assert [(path, name) for path, name in read if name not in defined[path.parent]] == []
    assert len(read) < 60


def test_no_private_name_is_imported():
    names = [x for path in TREES for node in nodes(path, ast.ImportFrom) for x in node.names]
    assert [alias.name for alias in names if is_private(alias.name)] == []


def test_no_file_is_longer_than_700_lines():
    assert [x for x in TREES if len(x.read_text(encoding="utf-8").splitlines()) > 700] == []


def users_of(library):
    return {
        x for x in LAYERS if any(each[0] == library for p in files_of(x) for each in imports(p))
    }


def test_only_the_formula_folder_knows_formulaic():
    assert users_of("formulaic") == {"formula"}


def test_numerics_know_no_pandas():
    assert "numerics" not in users_of("pandas")
