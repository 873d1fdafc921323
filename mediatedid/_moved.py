"""Keeps the import paths of earlier releases working after their modules have moved."""

import sys
from types import ModuleType

#: Each earlier path within the package, and today's. A folder takes its modules along.
MOVED = {
    "data.columns": "columns",
    "data.panels": "panels",
    "engine.setup": "study.setup",
    "engine.stacks": "estimators.comparison.stacks",
    "engine.study": "study.study",
    "fixed_effects": "estimators.regression",
}


def register() -> None:
    """Enter each moved module under its earlier name too, once the package has imported them."""
    package = __name__.rpartition(".")[0]
    aliases = {f"{package}.data": ModuleType(f"{package}.data")}
    for earlier, current in MOVED.items():
        prefix = f"{package}.{current}"
        for name, module in list(sys.modules.items()):
            if name == prefix or name.startswith(f"{prefix}."):
                aliases[f"{package}.{earlier}{name.removeprefix(prefix)}"] = module
    sys.modules.update(aliases)
    for name, module in aliases.items():
        parent, _, last = name.rpartition(".")
        setattr(sys.modules[parent], last, module)
