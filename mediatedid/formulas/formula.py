"""One formula, and the working models' right-hand sides that follow from it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

from .._typing import Floats
from ..columns.frame import Frame
from ..errors import InputError
from .expressions import Factor, Resolver, Variable

Term = tuple[Factor, ...]
Terms = tuple[Term, ...]


@dataclass(frozen=True)
class Specification:
    """The roles of the variables and the terms of each working model.

    `sides` has "outcome", "propensity" and "pseudo_propensity"; "trend" if the user gave one; and
    "arm" if the outcome model amounts to that regression run separately in each arm.
    """

    formula: str
    outcome: Factor
    treatment: str
    mediators: tuple[str, ...]
    sides: Mapping[str, Terms]
    namespace: Mapping[str, Any]
    codings: dict[Any, Any] = field(default_factory=dict, compare=False)

    @property
    def factors(self) -> list[Factor]:
        """Every right-hand factor, once."""
        return list(dict.fromkeys(f for side in self.sides.values() for t in side for f in t))

    @property
    def variables(self) -> list[Variable]:
        """Every right-hand variable, once."""
        return list(dict.fromkeys(v for factor in self.factors for v in factor.variables))

    def is_categorised(self, column: str) -> bool:
        """Whether the column enters only through ``C()``."""
        users = [
            factor
            for factor in (self.outcome, *self.factors)
            if any(variable.column == column for variable in factor.variables)
        ]
        return all(column in factor.categories for factor in users)

    def written(self, side: str, *, untreated: bool = False) -> str:
        """Write out a right-hand side, without the treatment if `untreated`."""
        terms = self.sides[side]
        return _write(_strike(terms, (self.treatment,)) if untreated else terms)

    def written_additively(self) -> str:
        """Write out the outcome model with no interaction across treatment, mediator and X."""
        own = _strike(self.sides["outcome"], (self.treatment,))
        parts = [tuple(f for f in term if f.uses(self.mediators)) for term in own]
        return f"{self.treatment} + {_write(_distinct([*parts, *_strike(own, self.mediators)]))}"

    def with_lags(self, lags: int) -> "Specification":
        """Repeat each term that has a mediator for the mediator's earlier values."""

        def extend(terms: Terms) -> Terms:
            return _distinct(
                tuple(f.lagged(self.mediators, lag) if lag else f for f in term)
                for lag in range(lags + 1)
                for term in terms
            )

        sides = {name: extend(terms) for name, terms in self.sides.items()}
        return replace(self, sides=sides, codings={})


def specify(
    formula: str,
    table: Frame,
    scope: Mapping[str, Any],
    *,
    treatment: str,
    mediator: str | Sequence[str],
    overrides: Mapping[str, str | None],
    panel: bool,
) -> Specification:
    """Parse the formula, and derive the sides that `overrides` leaves open."""
    mediators = tuple(mediator) if isinstance(mediator, list | tuple) else (mediator,)
    roles = _check_roles(table, treatment, mediators)
    resolver = Resolver(table, scope, panel)
    outcome, terms = _parse(formula, resolver)
    if outcome is None:
        raise InputError(f"The formula {formula!r} needs an outcome, as in 'dY ~ G + M + x'.")
    if any(variable.baseline for variable in outcome.variables):
        raise InputError("The outcome is differenced for you: remove pre() from the left side.")
    if not panel and any(outcome in term for term in terms):
        raise InputError(f"The outcome {outcome.name!r} is on both sides of the formula.")
    for name in roles:
        if not _mentions(terms, (name,)):
            role = "treatment" if name == treatment else "mediator"
            raise InputError(
                f"The {role} {name!r} is not on the right side of {formula!r}. Add it, or name "
                f"the right column with {role}=."
            )

    within_arm = _strike(terms, (treatment,))
    sides = {"outcome": terms, "propensity": _strike(terms, roles), "pseudo_propensity": within_arm}
    if _fully_interacted(terms, within_arm, treatment):
        sides["arm"] = within_arm
    for name, text in overrides.items():
        if text is not None:
            response = outcome.name if name == "trend" else treatment
            banned = (treatment,) if name == "pseudo_propensity" else roles
            sides[name] = _override(name, text, resolver, response, banned)
    if not _mentions(within_arm, roles[1:]):
        raise InputError(
            f"The mediator appears only inside expressions of the treatment in {formula!r}. "
            f"Give it a factor of its own, as in '{treatment}*{roles[1]}'."
        )
    return Specification(formula, outcome, treatment, roles[1:], sides, resolver.namespace)


def linear_constraint(names: Sequence[str], hypothesis: Any) -> tuple[Floats, Floats]:
    """Read a hypothesis, in any of statsmodels' forms, as R and q of R params = q."""
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError) as error:
        raise InputError(
            f"Cannot read the hypothesis: {error}\nWrite it with the names {', '.join(names[:6])}, "
            f"or as a matrix with {len(names)} columns."
        ) from None
    return constraint.coefs, constraint.constants.ravel()


def _check_roles(table: Frame, treatment: str, mediators: tuple[Any, ...]) -> tuple[str, ...]:
    roles = (treatment, *mediators)
    if not mediators or not all(isinstance(name, str) for name in roles):
        raise InputError("treatment= takes a column name, and mediator= a name or a list of names.")
    if len(set(roles)) < len(roles):
        raise InputError(f"The treatment and mediators must be different columns, not {roles}.")
    for name in roles:
        if name not in table.names:
            role = "treatment" if name == treatment else "mediator"
            raise InputError(f"{table.unknown(name)} Name the {role} column with {role}=.")
    return roles


def _parse(text: str, resolver: Resolver) -> tuple[Factor | None, Terms]:
    if not isinstance(text, str):
        raise InputError(f"A formula is a string such as 'dY ~ G + M + x', not {text!r}.")
    try:
        tree = parse_formula(" ".join(text.splitlines()))
        description = patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        raise InputError(f"Cannot read the formula: {error}") from None
    _refuse_arithmetic(tree)
    names = dict.fromkeys(f.name() for term in description.rhs_termlist for f in term.factors)
    factors = {name: resolver.factor(name) for name in names}
    terms = tuple(tuple(factors[f.name()] for f in t.factors) for t in description.rhs_termlist)
    left = description.lhs_termlist
    return (resolver.factor(left[0].name()) if left else None), terms


def _refuse_arithmetic(node: Any) -> None:
    """Catch operators that patsy reads as set operations, silently giving another model."""
    misread = None
    if node.type == "~" and len(node.args) == 2 and node.args[0].type != "PYTHON_EXPR":
        misread = node.args[0]
    elif node.type == "**" and node.args[0].type == "PYTHON_EXPR":
        misread = node
    if misread is not None:
        code = misread.origin.relevant_code()
        raise InputError(f"In a formula, {code!r} is not arithmetic. Write I({code}).")
    for child in node.args:
        _refuse_arithmetic(child)


def _override(
    name: str, text: str, resolver: Resolver, response: str, banned: tuple[str, ...]
) -> Terms:
    left, terms = _parse(text, resolver)
    if left is not None and left.name != response:
        raise InputError(f"{name}= models {response!r}. Give only a right side, as in 'x1 + x2'.")
    for column in banned:
        if _mentions(terms, (column,)):
            allowed = "covariates" if len(banned) > 1 else "mediators and covariates"
            raise InputError(f"{name}= cannot use {column!r}: it takes {allowed} only.")
    if not terms:
        raise InputError(f"{name}={text!r} has no terms. Write '1' for an intercept alone.")
    return terms


def _write(terms: Terms) -> str:
    names = [":".join(factor.name for factor in term) for term in terms if term]
    return " + ".join(names if () in terms else ["0", *names]) or "1"


def _mentions(terms: Terms, columns: tuple[str, ...]) -> bool:
    return any(factor.uses(columns) for term in terms for factor in term)


def _distinct(terms: Iterable[Term]) -> Terms:
    first: dict[frozenset[Factor], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return tuple(first.values())


def _strike(terms: Terms, columns: tuple[str, ...]) -> Terms:
    return _distinct([(), *(tuple(f for f in term if not f.uses(columns)) for term in terms)])


def _fully_interacted(terms: Terms, within_arm: Terms, treatment: str) -> bool:
    switches = {factor for term in terms for factor in term if factor.uses((treatment,))}
    if len(switches) > 1 or len(next(iter(switches)).variables) > 1:
        return False
    present = {frozenset(term) for term in terms}
    return all({frozenset(t), frozenset(t) | switches} <= present for t in within_arm)
