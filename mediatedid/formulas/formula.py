"""One formula, and the working models' right-hand sides that follow from it."""

import re
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import patsy

from .._typing import Floats
from ..columns.frame import Frame, unknown_column
from ..description import Shape
from ..errors import DataWarning, InputError, calling_frame, listing
from ..findings import Finding, Kind
from .expressions import BASE, POST, PRE, Expression, Factor, Moment, Variable
from .mediators import Form, Mediator, describe
from .names import Names
from .syntax import Splitter
from .terms import (
    Terms,
    distinct,
    factors_of,
    is_fully_interacted,
    mentions,
    parse,
    remove,
    strike,
    write,
)

UNADJUSTED = Kind("unadjusted_covariate", "a covariate that the split omits", DataWarning)
MEDIATOR_AS_COVARIATE = Kind(
    "mediator_as_covariate", "a possible mediator among the covariates", DataWarning
)


@dataclass(frozen=True)
class Specification:
    """The roles of the variables and the terms of each working model.

    `sides` has "outcome", "propensity", "pseudo_propensity" and "covariates", which no override
    changes; "trend" and "intermediate" if the user gave them; and "arm" if the outcome model
    amounts to that regression run separately in each arm. `names` are the data's columns.
    """

    formula: str
    outcome: Factor
    treatment: str
    mediators: tuple[str, ...]
    sides: Mapping[str, Terms]
    shape: Shape
    names: Sequence[Hashable]
    #: Variables that a unit must have although no model uses them.
    required: tuple[Variable, ...] = ()
    cache: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @cached_property
    def factors(self) -> list[Factor]:
        """Every right-hand factor, once."""
        return factors_of(term for side in self.sides.values() for term in side)

    @cached_property
    def lone_columns(self) -> set[Factor]:
        """The columns for which a number and a dummy give the same regressors."""
        tied = [t for terms in self.sides.values() for t in terms if len(t) > 1 or () not in terms]
        return {factor for factor in self.factors if factor.is_column} - set(factors_of(tied))

    @cached_property
    def moments(self) -> set[Moment]:
        """When the variables are read."""
        return {moment for variable in self.variables for moment in variable.moments}

    @cached_property
    def roles(self) -> dict[str, Mediator]:
        """How each mediator enters."""
        return {name: describe(name, self.factors) for name in self.mediators}

    @cached_property
    def variables(self) -> list[Variable]:
        """Every variable that a unit needs, once: the outcome first, and not the treatment."""
        used = [v for f in self.factors for v in f.variables if v.columns != (self.treatment,)]
        measures = [role.measure for role in self.roles.values()]
        return list(dict.fromkeys([*self.outcome.variables, *used, *measures, *self.required]))

    @property
    def columns(self) -> list[str]:
        """Every column in use, once."""
        return list(
            dict.fromkeys([self.treatment, *(c for v in self.variables for c in v.columns)])
        )

    @property
    def forms(self) -> dict[str, Form]:
        """How each mediator enters: "level", with its "baseline", "change", or "other"."""
        return {name: role.form for name, role in self.roles.items()}

    @property
    def notes(self) -> list[Finding]:
        """Warnings about the formulas themselves."""

        def columns(*sides: str) -> dict[str, None]:
            factors = factors_of(term for side in sides for term in self.sides.get(side, ()))
            read = [(v, column) for f in factors for v in f.variables for column in v.columns]
            return dict.fromkeys(v.spelled(c) if c in self.mediators else c for v, c in read)

        if not self.mediators:
            return self._left_over_mediators()
        reached = columns("outcome", "pseudo_propensity")
        if not (alone := [name for name in columns("propensity", "trend") if name not in reached]):
            return []
        return [
            UNADJUSTED(
                f"Only propensity= or trend= has {listing(alone)}, so the split into direct and "
                "indirect effects is not adjusted for it.",
                "Add it to the formula, or to pseudo_propensity=.",
            )
        ]

    def _left_over_mediators(self) -> list[Finding]:
        """Warn of covariates that look like the mediator of a formula used with mediator=None."""
        suspects = [
            factor.name
            for factor in self.factors
            if factor.columns != {self.treatment}
            and any(v.columns == ("M",) or POST in v.moments for v in factor.variables)
        ]
        if not suspects:
            return []
        detail = (
            f"With mediator=None the fit holds {listing(suspects)} fixed, so the total leaves out "
            "any effect that runs through there."
        )
        return [MEDIATOR_AS_COVARIATE(detail, "Drop from the formula what treatment affects.")]

    def is_categorised(self, mediator: str) -> bool:
        """Whether the mediator enters only through ``C()``."""
        return self.roles[mediator].categorised

    def written(self, side: str, *, untreated: bool = False) -> str:
        """Write out a right-hand side, without the treatment if `untreated`."""
        terms = self.sides[side]
        return write(strike(terms, (self.treatment,)) if untreated else terms)

    def terms(self, side: str) -> list[str]:
        """Write out each term of a right-hand side, less the intercept."""
        return [write(((), term)) for term in self.sides[side] if term]

    def written_additively(self) -> str:
        """Write out the outcome model with no interaction across treatment, mediator and X."""
        within_arm = strike(self.sides["outcome"], (self.treatment,))
        mediators = [tuple(f for f in term if f.uses(self.mediators)) for term in within_arm]
        covariates = strike(within_arm, self.mediators)
        return f"{self.treatment} + {write(distinct([*mediators, *covariates]))}"

    def in_changes(self) -> str:
        """Write the formula with each mediator's level as a change, and without its baseline."""
        levels = [name for name, form in self.forms.items() if form in ("level", "baseline")]

        def is_baseline(factor: Factor) -> bool:
            return not factor.uses(self.mediators) and not factor.columns.isdisjoint(levels)

        def changed(factor: Factor) -> Factor:
            if not any(v.uses(levels) and v.since is None for v in factor.variables):
                return factor
            if factor.columns <= set(levels):
                return replace(factor, name=f"diff({factor.name})")
            either = "|".join(rf"Q\(.{n}.\)|(?<![\w.'\"]){n}\b" for n in map(re.escape, levels))
            return replace(factor, name=re.sub(either, r"diff(\g<0>)", factor.name))

        terms = distinct(tuple(map(changed, t)) for t in remove(self.sides["outcome"], is_baseline))
        return f"{self.outcome.name} ~ {write(terms)}"

    def with_lags(self, lags: int) -> "Specification":
        """Repeat each term that has a mediator for the mediator's earlier values."""

        def extend(terms: Terms) -> Terms:
            return distinct(
                tuple(f.lagged(self.mediators, lag) if lag else f for f in term)
                for lag in range(lags + 1)
                for term in terms
            )

        if lags and ("lags", lags) not in self.cache:
            sides = {name: extend(terms) for name, terms in self.sides.items()}
            self.cache["lags", lags] = replace(self, sides=sides)
        return self.cache["lags", lags] if lags else self

    def without(self, column: str) -> "Specification":
        """Take out the factors that use only this column, or only a baseline as in "pre(M)"."""
        if ("without", column) not in self.cache:
            inner = re.fullmatch(r"""\s*pre\(\s*(?:Q\(['"](.*)['"]\)|(.*?))\s*\)\s*""", column)
            name = column if inner is None or column in self.names else inner[1] or inner[2]

            def unwanted(factor: Factor) -> bool:
                fixed = all(variable.at in (BASE, PRE) for variable in factor.variables)
                return fixed and factor.columns == {name} and name != self.treatment

            sides = {side: remove(terms, unwanted) for side, terms in self.sides.items()}
            formula = f"{self.outcome.name} ~ {write(sides['outcome'])}"
            same = sides["outcome"] == self.sides["outcome"]
            self.cache["without", column] = replace(
                self, formula=self.formula if same else formula, sides=sides
            )
        reduced: Specification = self.cache["without", column]
        return reduced

    def with_only(self, mediator: str) -> "Specification":
        """Strike out the other mediators, but keep to the units that have them."""
        others = [name for name in self.mediators if name != mediator]
        if mixed := [f.name for f in self.factors if f.uses(others) and f.uses([mediator])]:
            raise InputError(
                f"each_mediator=True needs a factor for each mediator, but {mixed[0]!r} mixes them."
            )
        sides = {side: strike(terms, others) for side, terms in self.sides.items()}
        formula = f"{self.outcome.name} ~ {write(sides['outcome'])}"
        required = tuple(v for v in self.variables if v.uses(others))
        return replace(self, formula=formula, mediators=(mediator,), sides=sides, required=required)

    def levels_beside_changes(self) -> list[str]:
        """Return the intermediate confounders that enter as levels, if a mediator is a change."""
        if "change" not in self.forms.values():
            return []
        factors = [f for f in factors_of(self.sides["intermediate"]) if not f.uses(self.mediators)]
        variables = [variable for factor in self.factors for variable in factor.variables]
        earlier = {c for v in variables if v.moments != (POST,) for c in v.columns}
        return sorted({column for factor in factors for column in factor.columns} - earlier)

    def with_intermediate(self, text: str) -> "Specification":
        """Add confounders that treatment affects. In a panel they come from the post period.

        A factor of the formula that appears here only in interactions keeps its meaning.
        """
        left, terms = parse(text, self._splitter(POST))
        if left is not None or not any(terms):
            raise InputError(f"intermediate= takes a right side, as in 'z1 + z2', not {text!r}.")
        if mentions(terms, (self.treatment,)):
            raise InputError(
                f"intermediate= cannot use {self.treatment!r}: each arm has its model."
            )
        known = {factor: factor for factor in self.factors}
        for (factor,) in (term for term in terms if len(term) == 1 and term[0] in known):
            if [v.moments for v in factor.variables] != [
                v.moments for v in known[factor].variables
            ]:
                known[factor] = replace(factor, name=f"post({factor.name})")
            elif not factor.uses(self.mediators):
                raise InputError(
                    f"{factor.name!r} is both a covariate and in intermediate=. If treatment "
                    "affects it, take it out of the formula."
                )
        if all(factor.uses(self.mediators) for factor in factors_of(terms)):
            raise InputError(f"intermediate={text!r} names no confounder beside the mediator.")
        terms = tuple(tuple(known.get(f, f) for f in term) for term in distinct([(), *terms]))
        return replace(self, sides={**self.sides, "intermediate": terms})

    def grouping(self, text: str) -> Expression:
        """Read an expression that defines subgroups."""
        return self._splitter(BASE).grouping(text)

    def _splitter(self, usual: Moment) -> Splitter:
        """Read further text in the scope of the present caller."""
        caller = calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        names = Names(self.names, None, scope, self.shape)
        panel = self.shape == "panel"
        return Splitter(names, self.treatment, self.mediators, panel, usual if panel else BASE)


def specify(
    formula: str,
    frame: Frame,
    scope: Mapping[str, Any],
    *,
    treatment: str | None,
    mediator: str | Sequence[str] | None,
    overrides: Mapping[str, str | None],
    shape: Shape,
) -> Specification:
    """Parse the formula, and derive the sides that `overrides` leaves open."""
    mediators = tuple(mediator) if isinstance(mediator, list | tuple) else (mediator,)
    mediators = () if mediator is None else mediators or (None,)
    roles = _check_roles(frame.names, "G" if treatment is None else treatment, mediators)
    treatment = roles[0]
    names = Names(frame.names, frame.length, scope, shape)
    splitter = Splitter(names, treatment, roles[1:], shape == "panel")
    left, terms = parse(formula, splitter)
    if left is None:
        raise InputError(f"The formula {formula!r} needs an outcome, as in 'dY ~ G + M + x'.")
    outcome = splitter.outcome(left)
    (response,) = outcome.variables
    for variable in (f.variables[0] for f in factors_of(terms) if f.is_bare):
        if variable.expression == response.expression and (shape != "panel" or variable.at == POST):
            raise InputError(f"The outcome {outcome.name!r} is on both sides of the formula.")
    for name in roles:
        if not mentions(terms, (name,)):
            role = "treatment" if name == treatment else "mediator"
            raise InputError(
                f"The {role} {name!r} is not on the right side of {formula!r}. Add it, or name "
                f"the right column with {role}=."
            )

    within_arm, covariates = strike(terms, (treatment,)), strike(terms, roles)
    sides = {"outcome": terms, "propensity": covariates, "pseudo_propensity": within_arm}
    sides["covariates"] = covariates
    if is_fully_interacted(terms, treatment):
        sides["arm"] = within_arm
    for name, text in overrides.items():
        if text is not None:
            modelled = outcome.name if name == "trend" else treatment
            banned = (treatment,) if name == "pseudo_propensity" else roles
            sides[name] = _override(name, text, splitter, modelled, banned)
    if mediators and not mentions(within_arm, roles[1:]):
        raise InputError(
            f"The mediator appears only inside expressions of the treatment in {formula!r}. "
            f"Give it a factor of its own, as in '{treatment}*{roles[1]}'."
        )
    return Specification(formula, outcome, treatment, roles[1:], sides, shape, frame.names)


def linear_constraint(names: Sequence[str], hypothesis: Any) -> tuple[Floats, Floats]:
    """Read a hypothesis, in any of statsmodels' forms, as R and q of R params = q."""
    try:
        constraint = patsy.DesignInfo(list(names)).linear_constraint(hypothesis)
    except (patsy.PatsyError, TypeError, ValueError) as error:
        order = " (the rows of params, in order)" if names[0] == "b0" else ""
        raise InputError(
            f"Cannot read the hypothesis: {error}\nWrite it with the names {listing(names)}"
            f"{order}, or as a matrix with {len(names)} columns."
        ) from None
    return constraint.coefs, constraint.constants.ravel()


def _check_roles(
    names: Sequence[Hashable], treatment: str, mediators: tuple[Any, ...]
) -> tuple[str, ...]:
    roles = (treatment, *mediators)
    if not all(isinstance(name, str) for name in roles):
        raise InputError(
            "treatment= takes a column name, and mediator= a name, a list of names or None."
        )
    if len(set(roles)) < len(roles):
        raise InputError(f"The treatment and mediators must be different columns, not {roles}.")
    for name in roles:
        if name not in names:
            role, default = ("treatment", "G") if name == treatment else ("mediator", "M")
            near = name in (str(other).strip().upper() for other in names)
            # A loose match to a name that the user never typed would mislead.
            untyped = name == default and not near
            problem = str(unknown_column(name, names, guess=not untyped))
            if untyped:
                problem += " It is only the default."
            elif "(" in name:
                problem += " Write any expression of it in the formula."
            raise InputError(f"{problem} Name the {role} column with {role}=.")
    return roles


def _override(
    name: str, text: str, splitter: Splitter, response: str, banned: tuple[str, ...]
) -> Terms:
    left, terms = parse(text, splitter)
    if left is not None and left != response:
        raise InputError(f"{name}= models {response!r}. Give only a right side, as in 'x1 + x2'.")
    for column in banned:
        if mentions(terms, (column,)):
            allowed = "covariates" if len(banned) > 1 else "mediators and covariates"
            raise InputError(f"{name}= cannot use {column!r}: it takes {allowed} only.")
    if not terms:
        raise InputError(f"{name}={text!r} has no terms. Write '1' for an intercept alone.")
    return terms
