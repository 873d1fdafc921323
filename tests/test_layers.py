import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "mediatedid"
LAYERS = [
    "columns",
    "matrices",
    "formulas",
    "panels",
    "working",
    "estimators",
    "inference",
    "diagnostics",
    "analyses",
    "designs",
    "engine",
    "report",
    "results",
]


@pytest.mark.parametrize("layer", LAYERS)
def test_layers_import_only_earlier_ones(layer):
    imported = set()
    for file in (PACKAGE / layer).glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add(node.module.split(".")[0])
            elif isinstance(node, ast.Import):
                imported.update(alias.name.split(".")[0] for alias in node.names)
    assert imported.isdisjoint([*LAYERS[LAYERS.index(layer) + 1 :], "fits", "model", "staggered"])
    assert ("patsy" in imported) == (layer == "formulas")
