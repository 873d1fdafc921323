"""Cutting a formula's factor into the expressions that can be evaluated on the caller's rows."""

import ast
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from itertools import count
from typing import Any

from ..errors import InputError
from .expressions import (
    BASE,
    INPUTS,
    LEARN,
    NOTHING,
    POST,
    PRE,
    Expression,
    Factor,
    Moment,
    Variable,
)
from .names import Names, columns_in, marked

_VALUES = (ast.Name, ast.Call, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Subscript, ast.Attribute)
_BINDERS = (ast.Lambda, ast.comprehension)
_ACCESSORS = ("str", "dt", "cat", "loc", "iloc")
_SUMMARIES = ("mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile")


class Splitter:
    """Makes factors. `usual` is when a column that is not a mediator is read."""

    def __init__(
        self,
        names: Names,
        treatment: str,
        mediators: Sequence[str],
        panel: bool,
        usual: Moment = BASE,
    ) -> None:
        self._names, self._treatment, self._mediators = names, treatment, mediators
        self._panel, self._usual = panel, usual

    def factor(self, text: str) -> Factor:
        """Read a factor of a right-hand side."""
        tree = self._names.parse(text)
        if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr):
            raise InputError(
                f"The formula has a '|' in {text!r}. Leave out the fixed effects after it: "
                "differencing removes those of units and periods. For other categories write "
                "C(x), and for 'or' write I(a | b)."
            )
        factor = self._factor(text, tree)
        if not factor.uses((self._treatment, *self._mediators)):
            return factor
        parts = [self._factor(_spelled(part), part) for part in self._covariates(tree)]
        return replace(factor, covariates=tuple(parts))

    def outcome(self, text: str) -> Factor:
        """Read the left side, which is evaluated as a whole."""
        tree = self._names.parse(text)
        for node in marked(tree, "operator"):
            raise InputError(
                f"The outcome is differenced for you: remove {node.operator}() from the left side."
            )
        return Factor(text, (Variable(self._expression(tree), POST, PRE if self._panel else None),))

    def grouping(self, text: str) -> Expression:
        """Read an expression that defines subgroups, which treatment must not affect."""
        tree = self._names.parse(text)
        affected = (self._treatment, *self._mediators)
        later = any(node.operator != "pre" for node in marked(tree, "operator"))
        if later or self._factor(text, tree).uses(affected):
            raise InputError(
                f"Subgroups must be fixed before treatment, but {text!r} is not. Use a covariate, "
                "or in a panel the mediator's baseline, as in by='pre(M)'."
            )
        return self._expression(tree)

    def _factor(self, text: str, tree: ast.expr) -> Factor:
        variables: list[Variable] = []
        outer = self._split(_unwrapped(tree), None, variables)
        if self._panel and any(marked(outer, "groups")):
            raise InputError(
                f"{text!r} groups values that come from different periods. For a unit's earlier "
                "value write lag(x, k); add anything else as a column of the data."
            )
        opaque = any(marked(outer, "opaque"))
        categorised = _is_call(outer, "C") and isinstance(outer.args[0], ast.Subscript)
        return Factor(
            text, tuple(variables), _code(outer, []), self._names.namespace, opaque, categorised
        )

    def _split(self, node: Any, at: Moment | None, variables: list[Variable]) -> Any:
        """Return the node with a placeholder for each variable. `at` is set inside an operator."""

        def placeholder(variable: Variable) -> ast.expr:
            if variable not in variables:
                variables.append(variable)
            return _input(variables.index(variable))

        columns = columns_in(node)
        if not columns:
            return node
        if self._treatment in columns and (at is not None or hasattr(node, "operator")):
            raise InputError(
                f"Inside a formula {self._treatment!r} marks the treated group, in every period. "
                "Write it by itself, outside pre(), post(), lag() and diff()."
            )
        if (inner := self._changed(node)) is not None:
            if at is not None and at.anchor != "post":
                raise InputError(
                    f"{ast.unparse(node)!r} runs from the pre to the post period, so it cannot go "
                    "inside pre() or diff(). For an earlier change write I(pre(x) - pre(lag(x)))."
                )
            lag = 0 if at is None else at.lag
            while getattr(inner, "operator", None) == "lag":
                lag, inner = lag + self._lag(inner), inner.args[0]
            ends = Moment("post", lag), Moment("pre", lag)
            if not any(marked(inner, "operator")) and self._treatment not in columns:
                return placeholder(Variable(self._expression(inner), *ends))
            after, before = (self._split(inner, end, variables) for end in ends)
            return ast.BinOp(after, ast.Sub(), before)
        if operator := getattr(node, "operator", None):
            anchor, lag = at or POST
            moment = (
                Moment(anchor, lag + self._lag(node)) if operator == "lag" else Moment(operator)
            )
            return self._split(node.args[0], moment, variables)
        if hasattr(node, "column") or self._is_whole(node, columns, at):
            usual = POST if any(column in self._mediators for column in columns) else self._usual
            usual = BASE if self._treatment in columns else usual
            return placeholder(Variable(self._expression(node), at or usual))
        return _rebuilt(node, lambda child: self._split(child, at, variables))

    def _changed(self, node: Any) -> Any:
        """Return x if the node is ``diff(x)``, or ``x - pre(x)`` for a mediator."""
        if getattr(node, "operator", None) == "diff":
            return node.args[0]
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            left, right, only = node.left, node.right, set(columns_in(node))
            under = {id(c) for n in marked(right, "operator") for c in marked(n, "column")}
            if (
                only <= set(self._mediators)
                and not any((*marked(node, "learns"), *marked(left, "operator")))
                and {n.operator for n in marked(right, "operator")} == {"pre"}
                and all(id(column) in under for column in marked(right, "column"))
                and _code(left, sorted(only)) == _code(right, sorted(only))
            ):
                return left
        return None

    def _lag(self, node: ast.Call) -> int:
        given = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        if not given:
            return 1
        text = ast.unparse(given[0])
        lag = int(text) if text.isdigit() else self._names.namespace.objects.get(text)
        if lag is None or not hasattr(lag, "__index__") or lag < 0:
            raise InputError(
                f"In {ast.unparse(node)!r}, the lag must be a whole number of periods."
            )
        return int(lag)

    def _is_whole(self, node: ast.AST, columns: list[str], at: Moment | None) -> bool:
        if self._treatment in columns or any((*marked(node, "operator"), *marked(node, "learns"))):
            return False
        periods = {column in self._mediators for column in columns}
        return _is_value(node) and (len(periods) == 1 or at is not None or not self._panel)

    def _covariates(self, node: Any) -> Iterator[ast.expr]:
        """Yield the largest parts that use covariates alone."""
        columns = columns_in(node)
        if not columns or _method(node) in ("groupby", *_SUMMARIES):
            return
        if {self._treatment, *self._mediators}.isdisjoint(columns) and _is_value(node):
            yield node
        elif not hasattr(node, "column"):
            function = getattr(node, "func", None)
            for child in ast.iter_child_nodes(node):
                yield from self._covariates(
                    getattr(child, "value", child) if child is function else child
                )

    def _expression(self, tree: ast.expr) -> Expression:
        tree = _unwrapped(tree)
        columns = columns_in(tree)
        nodes: list[Any] = list(ast.walk(tree))
        filled = {column for node in marked(tree, "fills") for column in columns_in(node)}
        declared = [node.args[0] for node in nodes if _is_call(node, "C")]
        undeclared = {node.column for node in marked(tree, "column") if node not in declared}
        operands = {
            child.column
            for node in nodes
            if isinstance(node, ast.BinOp | ast.Compare | ast.UnaryOp) and not _has_text(node)
            for child in ast.iter_child_nodes(node)
            if hasattr(child, "column")
        }
        return Expression(
            _code(tree, columns),
            tuple(columns),
            tree.column if hasattr(tree, "column") else ast.unparse(tree),
            NOTHING if hasattr(tree, "column") else self._names.namespace,
            frozenset(filled),
            frozenset(operands),
            frozenset(columns) - undeclared,
            any(marked(tree, "opaque")),
        )


def _code(tree: ast.AST, columns: Sequence[str]) -> str:
    """Write a tree with placeholders for its columns, and without its operators."""
    numbers = count()

    def rewrite(node: Any) -> Any:
        if hasattr(node, "column"):
            return _input(columns.index(node.column))
        if hasattr(node, "operator"):
            return rewrite(node.args[0])
        node = _rebuilt(node, rewrite, methods=False)
        if hasattr(node, "learns"):
            arguments = [ast.Constant(next(numbers)), node.func, *node.args]
            return ast.Call(ast.Name(LEARN), arguments, node.keywords)
        return node

    return ast.unparse(rewrite(tree))


def _rebuilt(node: Any, change: Callable[[Any], Any], methods: bool = True) -> Any:
    """Copy a node with each child changed; with `methods`, a method stays with its call."""
    new = copy(node)
    for name, child in ast.iter_fields(node):
        if isinstance(child, list):
            setattr(new, name, [change(c) if isinstance(c, ast.AST) else c for c in child])
        elif isinstance(child, ast.AST):
            setattr(
                new, name, _rebuilt(child, change) if methods and name == "func" else change(child)
            )
    return new


def _input(place: int) -> ast.expr:
    return ast.Subscript(ast.Name(INPUTS), ast.Constant(place))


def _is_call(node: Any, name: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == name and bool(node.args)


def _unwrapped(node: Any) -> Any:
    return _unwrapped(node.args[0]) if _is_call(node, "I") else node


def _method(node: ast.AST) -> str:
    return getattr(getattr(node, "func", None), "attr", "")


def _has_text(node: ast.AST) -> bool:
    return any(isinstance(getattr(n, "value", None), str) for n in ast.iter_child_nodes(node))


def _is_value(node: ast.AST) -> bool:
    """Tell code that stands by itself from a list, an accessor or part of a lambda."""
    if hasattr(node, "column"):
        return True
    if any(marked(node, "local")) and not any(isinstance(n, _BINDERS) for n in ast.walk(node)):
        return False
    accessor = getattr(node, "attr", "") in _ACCESSORS or _method(node) == "groupby"
    return isinstance(node, _VALUES) and not accessor


def _spelled(node: ast.expr) -> str:
    text = ast.unparse(node)
    return text if isinstance(node, ast.Name | ast.Call | ast.Attribute) else f"I({text})"
