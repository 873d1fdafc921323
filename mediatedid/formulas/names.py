"""What each name in a formula stands for: a column, an operator in time, or the caller's object.

The answers are written onto the syntax tree's nodes, as ``column``, ``operator``, ``learns``,
``local``, ``fills``, ``groups`` and ``opaque``.
"""

import ast
import builtins
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import patsy.builtins

from ..columns.frame import unknown_column
from ..description import Shape
from ..errors import InputError
from .expressions import Namespace

OPERATORS = ("pre", "post", "lag", "diff")
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_FILLERS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "isfinite", "nan_to_num"}
_FILLERS |= {"combine_first"}
_CATEGORIES = "For categories write C({})."
_SPELLINGS = {
    **dict.fromkeys(("factor", "as_factor", "i"), _CATEGORIES.format("x")),
    **dict.fromkeys(("ns", "s", "rcs"), "For a spline write cr(x, df=4)."),
    **dict.fromkeys(("L", "l"), "For a lag write lag(x, 1)."),
    **dict.fromkeys(("D", "d"), "For a change write diff(x)."),
    **dict.fromkeys(("f", "F", "lead"), "Add a lead as a column of the data."),
    "relevel": "For another reference level write C(x, Treatment('level')).",
    "poly": "For a polynomial write x + I(x**2).",
    "ifelse": "Write np.where(condition, a, b).",
    "ln": "Write np.log.",
    "asinh": "Write np.arcsinh.",
}
_PREFIXES = {"i": "C({})", "c": "{}", "l": "lag({})", "d": "diff({})"}  # Stata's


@dataclass(frozen=True)
class Categories:
    """What ``C()`` returns: patsy's arguments, kept for our faster encoding."""

    data: Any
    contrast: Any = None
    levels: Any = None


def categories(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    """Stand in for patsy's ``C``, where an outer call's arguments win over an inner one's."""
    if not isinstance(data, Categories):
        return Categories(data, contrast, levels)
    contrast = data.contrast if contrast is None else contrast
    return Categories(data.data, contrast, data.levels if levels is None else levels)


def marked(node: ast.AST, mark: str) -> Iterator[Any]:
    """Yield the nodes that carry a mark, from left to right."""
    if hasattr(node, mark):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from marked(child, mark)


def columns_in(node: ast.AST) -> list[str]:
    """List the columns that some code reads, once each."""
    return list(dict.fromkeys(found.column for found in marked(node, "column")))


class Names(ast.NodeVisitor):
    """Marks up syntax trees, and collects the objects that they need in `namespace`."""

    def __init__(
        self,
        columns: Sequence[Hashable],
        length: int | None,
        scope: Mapping[str, Any],
        shape: Shape,
    ) -> None:
        self._columns, self._length, self._scope, self._shape = columns, length, scope, shape
        self._locals: set[str] = set()
        self.namespace = Namespace()

    def parse(self, text: str) -> ast.expr:
        """Return the marked tree of one expression."""
        try:
            tree = ast.parse(text.strip(), mode="eval").body
        except SyntaxError:
            hint = 'Write a name with spaces as Q("my name").'
            hint = _SPELLINGS["factor"] if "factor" in text else hint
            hint = "List the covariates by name." if text == "." else hint
            raise InputError(f"Cannot read {text!r} in the formula. {hint}") from None
        nodes = list(ast.walk(tree))
        self._locals = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self._locals |= {
            n.id for n in nodes if isinstance(n, ast.Name) and type(n.ctx) is ast.Store
        }
        self.visit(tree)
        if not columns_in(tree):
            raise InputError(f"{text!r} uses no column of the data. Add it as a column.")
        return tree

    def visit_Name(self, node: Any) -> None:
        """Prefer a column to the caller's variable, as patsy does."""
        if node.id in self._locals:
            node.local = True
        elif node.id in self._columns:
            node.column = node.id
        else:
            self._bind(node.id)
            node.opaque = True

    def visit_Attribute(self, node: Any) -> None:
        """Keep ``np.log`` a function beside a column named np, and read ``log.pop`` as a column."""
        owner = node.value.id if isinstance(node.value, ast.Name) else ""
        found = self._scope.get(owner, np if owner == "np" else None)
        if isinstance(found, ModuleType) and hasattr(found, node.attr):
            self.namespace.objects[owner] = found
        elif ast.unparse(node) in self._columns:
            node.column = ast.unparse(node)
        elif owner.lower() in _PREFIXES and node.attr in self._columns and not self._knows(owner):
            ours = _PREFIXES[owner.lower()].format(node.attr)
            raise InputError(f"{ast.unparse(node)!r} is Stata's notation. Write {ours}.")
        else:
            self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> None:
        """Refuse ``x^2``, which Python would read as an operation on bits."""
        if isinstance(node.op, ast.BitXor) and not columns_in(self._visited(node.right)):
            raise InputError(
                f"In Python, {ast.unparse(node)!r} works on bits. For a power, write I(x**2)."
            )
        self.generic_visit(node)

    def visit_Call(self, node: Any) -> None:
        """Handle Q, C and the operators; whatever else is called is never a column."""
        name = getattr(node.func, "id", None)
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            if node.args[0].value not in self._columns:
                raise unknown_column(node.args[0].value, self._columns)
            node.column = node.args[0].value
            return
        arguments = [*node.args, *node.keywords]
        if name in OPERATORS and not self._is_callers(name):
            self._check_operator(name, node)
            node.operator = name
        elif name is None:
            self._visit_method(node)
        elif name not in self._locals:
            function = self._bind(name, called=True)
            if hasattr(function, "__patsy_stateful_transform__"):
                node.learns = True
            elif name not in ("C", "I") and not isinstance(function, np.ufunc | type):
                node.opaque = True
            mentioned = {name, *getattr(getattr(function, "__code__", None), "co_names", ())}
            if _FILLERS & mentioned:
                node.fills = True
            if "groupby" in mentioned:
                node.groups = True
            if name == "C" and len(node.args) > 1 and isinstance(node.args[1], ast.Name):
                self._bind(arguments.pop(1).id)  # a contrast, such as Sum
        for argument in arguments:
            self.visit(argument)

    def _visited(self, node: ast.expr) -> ast.expr:
        self.visit(node)
        return node

    def _visit_method(self, node: Any) -> None:
        function = node.func
        if not isinstance(function, ast.Attribute):
            self.visit(function)
            node.opaque = True
            return
        if ast.unparse(function) in self._columns:
            self.visit(function.value)
        else:
            self.visit(function)
        owner = self.namespace.objects.get(getattr(function.value, "id", ""))
        if not isinstance(owner, ModuleType) or not isinstance(
            getattr(owner, function.attr, None), np.ufunc
        ):
            node.opaque = True
        if function.attr in _FILLERS:
            node.fills = True
        if function.attr == "groupby":
            node.groups = True

    def _knows(self, name: str) -> bool:
        return name in self._columns or (name in self._scope and not np.isscalar(self._scope[name]))

    def _is_callers(self, name: str) -> bool:
        # A star import of NumPy's diff is not the caller's choice, and cannot give a column.
        found = self._scope.get(name)
        return callable(found) and found is not np.diff

    def _check_operator(self, name: str, node: ast.Call) -> None:
        if self._shape == "wide":
            raise InputError(
                f"The formula calls {name}(), which reads another period. It needs from_panel."
            )
        if self._shape == "cross_sections":
            raise InputError(
                f"{name}() follows a unit over time, but in repeated cross-sections each row is "
                "seen once. Every variable comes from the row's own period: write it by itself."
            )
        extra = len(node.args) + len(node.keywords) - 1
        if not node.args or extra > (name == "lag") or any(k.arg != "k" for k in node.keywords):
            usage = "lag(x) or lag(x, 2)" if name == "lag" else f"{name}(x)"
            raise InputError(f"Cannot read {ast.unparse(node)!r}. Write {usage}.")

    def _bind(self, name: str, *, called: bool = False) -> Any:
        if called and name in ("C", "I"):
            return self.namespace.objects.setdefault(
                name, categories if name == "C" else _PATSY[name]
            )
        for place in (self._scope, _PATSY, vars(builtins)):
            if name in place and (callable(place[name]) or not called):
                shape = getattr(place[name], "shape", ())
                if isinstance(shape, tuple) and shape[:1] == (self._length,):
                    # Nothing says that an outside array is in the order of the data's rows.
                    raise InputError(
                        f"The formula uses {name!r}, which is not a column of the data. Add it "
                        "as a column, and refer to columns by their names alone."
                    )
                self.namespace.objects[name] = place[name]
                return place[name]
        if name in ("EntityEffects", "TimeEffects", "FixedEffects"):
            raise InputError(f"Leave out {name}: differencing removes unit and period effects.")
        if not called:
            raise unknown_column(name, self._columns)
        remedy = f"Import it, or write np.{name}." if hasattr(np, name) else "Define or import it."
        raise InputError(
            f"The formula calls {name}(), which is not defined. {_SPELLINGS.get(name, remedy)}"
        )
