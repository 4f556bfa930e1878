"""Imports flow one way, and the libraries that we fence in stay fenced in."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "recurreg"
LAYERS = [
    "data",
    "formula",
    "numerics",
    "simulation",
    "plots",
    "nonparametric",
    "planning",
    "models",
    "cli",
]


def imports(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                yield node.module.split(".")
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_uses_only_those_before_it(layer):
    used = {part for top, *rest in imports(layer) if top == "recurreg" for part in rest[:1]}
    assert not used & set(LAYERS[LAYERS.index(layer) + 1 :])


def users_of(library):
    return {layer for layer in LAYERS if any(top == library for top, *_ in imports(layer))}


def test_only_the_formula_folder_knows_formulaic():
    assert users_of("formulaic") == {"formula"}


def test_numerics_know_no_pandas():
    assert "numerics" not in users_of("pandas")


def test_matplotlib_is_not_imported_until_a_plot_is_drawn():
    code = "import sys, recurreg; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
