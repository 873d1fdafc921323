"""Which columns a formula's factor uses, read from its syntax tree."""

import ast
import builtins
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import patsy.builtins

from ..columns.frame import Frame
from ..errors import InputError

#: Rewritten expressions fetch columns from this mapping, so no column can hide a function.
COLUMNS = "_columns_"
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass(frozen=True)
class Variable:
    """A column, at its usual period or at another one."""

    column: str
    baseline: bool = False
    lag: int = 0

    def __str__(self) -> str:
        if self.lag:
            return f"lag{self.lag}({self.column})"
        return f"pre({self.column})" if self.baseline else self.column


@dataclass(frozen=True)
class Factor:
    """One Python expression of a formula.

    `code` reads its i-th variable as ``_columns_[i]``. `categories` are the columns that appear
    only as the argument of ``C()``.
    """

    name: str
    code: str = field(compare=False)
    variables: tuple[Variable, ...] = field(compare=False)
    categories: frozenset[str] = field(compare=False)

    @property
    def is_bare(self) -> bool:
        """Whether this is just a column."""
        return self.code == f"{COLUMNS}[0]"

    def uses(self, columns: tuple[str, ...]) -> bool:
        """Whether a post-period value of any of these columns enters."""
        return any(v.column in columns and not v.baseline for v in self.variables)

    def lagged(self, columns: tuple[str, ...], lag: int) -> "Factor":
        """Return the same expression of these columns' earlier values."""
        if not self.uses(columns):
            return self
        moved = tuple(
            replace(v, lag=lag) if v.column in columns and not v.baseline else v
            for v in self.variables
        )
        return replace(self, name=f"lag{lag}({self.name})", variables=moved)


@dataclass(frozen=True)
class Categories:
    """What ``C()`` returns: patsy's arguments, kept for our faster encoding."""

    data: Any
    contrast: Any = None
    levels: Any = None


class Resolver(ast.NodeTransformer):
    """Decides for each name whether it is a column, and collects the other objects."""

    def __init__(self, table: Frame, scope: Mapping[str, Any], panel: bool) -> None:
        self._table, self._scope, self._panel = table, scope, panel
        self.namespace: dict[str, Any] = {}

    def factor(self, name: str) -> Factor:
        """Analyse one expression."""
        self._variables: list[Variable] = []
        self._uncategorised: set[str] = set()
        self._baseline = False
        try:
            tree = ast.parse(name.strip(), mode="eval")
        except SyntaxError:
            raise InputError(
                f'Cannot read {name!r} in the formula. Write a name with spaces as Q("my name").'
            ) from None
        code = ast.unparse(self.visit(tree))
        if not self._variables:
            raise InputError(f"{name!r} uses no column of the data. Add it as a column.")
        categories = {v.column for v in self._variables} - self._uncategorised
        return Factor(name, code, tuple(self._variables), frozenset(categories))

    def visit_Name(self, node: ast.Name) -> ast.AST:
        """Prefer a column to the caller's variable, as patsy does."""
        if node.id in self._table.names:
            return self._column(node.id)
        self._bind(node.id)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Keep ``np.log`` a function even beside a column named np."""
        if isinstance(node.value, ast.Name):
            name = node.value.id
            found = self._scope.get(name, np if name == "np" else None)
            if isinstance(found, ModuleType) and hasattr(found, node.attr):
                self.namespace[name] = found
                return node
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Handle Q, C and pre; whatever else is called is never a column."""
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        name, only = node.func.id, node.args[0] if len(node.args) == 1 else None
        if name == "Q" and isinstance(only, ast.Constant):
            return self._column(only.value)
        if name == "pre" and only is not None and self._panel:
            self._baseline = True
            inner = self.visit(only)
            self._baseline = False
            return inner
        self._bind(name, called=True)
        before = set(self._uncategorised)
        node.args = [self._argument(name, i, argument) for i, argument in enumerate(node.args)]
        if name == "C" and node.args and isinstance(node.args[0], ast.Subscript):
            self._uncategorised = before
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def _argument(self, function: str, position: int, node: ast.expr) -> Any:
        if function == "C" and position == 1 and isinstance(node, ast.Name):
            self._bind(node.id)  # a contrast, such as Sum
            return node
        return self.visit(node)

    def _column(self, name: Any) -> ast.AST:
        if name not in self._table.names:
            raise self._table.unknown(name)
        variable = Variable(name, self._baseline)
        if variable not in self._variables:
            self._variables.append(variable)
        self._uncategorised.add(name)
        return ast.parse(f"{COLUMNS}[{self._variables.index(variable)}]", mode="eval").body

    def _bind(self, name: str, *, called: bool = False) -> None:
        if called and name in ("C", "I"):
            self.namespace[name] = Categories if name == "C" else _PATSY[name]
            return
        for place in (self._scope, _PATSY, vars(builtins)):
            if name in place and (callable(place[name]) or not called):
                if getattr(place[name], "shape", ())[:1] == (self._table.length,):
                    # Rows are dropped and reordered, and an outside array would not follow.
                    raise InputError(
                        f"The formula uses {name!r}, which is not a column of the data. Add it "
                        "as a column, and refer to columns by their names alone."
                    )
                self.namespace[name] = place[name]
                return
        if not called:
            raise self._table.unknown(name)
        remedy = "It needs from_panel." if name == "pre" else f"Import it, or write np.{name}."
        raise InputError(f"The formula calls {name}(), which is not defined. {remedy}")
