"""A formula as a regression with unit and period effects reads it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...errors import DataWarning, InputError, listing
from ...findings import Finding, Kind
from ...formulas.expressions import BASE, POST, PRE, Factor
from ...formulas.formula import Specification
from ...formulas.terms import Terms, distinct, factors_of, strike, write

REGRESSION_READING = Kind("regression_reading", "how a fixed-effects regression reads the model")
MIXED_BASELINES = Kind("mixed_baselines", "covariates taken from different periods", DataWarning)
FROZEN_COVARIATE = Kind("frozen_covariate", "a covariate held at its first value", DataWarning)


@dataclass(frozen=True)
class RegressionTerms:
    """The terms of a formula, by the part that they play.

    The `covariates` have a coefficient in each period. The `controls`, which a panel's formula
    writes as ``diff(x)``, and the factors of each of the `mediators` have one slope for all.
    """

    covariates: Terms
    controls: tuple[Factor, ...]
    mediators: dict[str, tuple[Factor, ...]]

    @property
    def mediator_factors(self) -> list[Factor]:
        """The factors of all the mediators, in their order."""
        return [factor for factors in self.mediators.values() for factor in factors]


class _Split(NamedTuple):
    """A formula's terms in the mediators alone, and those in the covariates alone."""

    mediators: Terms
    covariates: Terms


def read(spec: Specification) -> RegressionTerms:
    """Sort a formula's terms, and refuse those that have no place in such a regression."""
    split = _split(spec)
    mediators: dict[str, tuple[Factor, ...]] = dict.fromkeys(spec.mediators, ())
    for term in split.mediators:
        factor, names = term[0], term[0].columns & {*spec.mediators}
        if len(term) > 1 or len(names) > 1 or not _is_current(factor, spec):
            example = "diff(I(M**2))" if spec.shape == "panel" else "I(M**2)"
            raise InputError(
                f"A fixed-effects regression cannot hold {write(((), term))!r}: each term must be "
                f"a function of one mediator's value in the same period, such as {example}. "
                "Rewrite it, or use the default method."
            )
        (name,) = names
        known = [other.variables[0].expression for other in mediators[name]]
        if factor.variables[0].expression not in known:
            mediators[name] += (factor,)
    controls = [t[0] for t in split.covariates if len(t) == 1 and _is_change(t[0], spec)]
    covariates = tuple(t for t in split.covariates if len(t) != 1 or t[0] not in controls)
    for factor in factors_of(covariates) if spec.shape == "panel" else ():
        _require_fixed(factor, spec)
    return RegressionTerms(covariates, tuple(controls), mediators)


def notes(spec: Specification, *, fits_treated_rows: bool) -> Iterator[Finding]:
    """Say where the regression departs from the formula as it is written."""
    split = _split(spec)
    kept = {frozenset(term) for term in (*split.mediators, *split.covariates)}
    # A fit to the untreated leaves the effect free to vary, as interactions with treatment ask.
    terms = spec.sides["outcome"]
    if not fits_treated_rows:
        terms = strike(terms, (spec.treatment,))
    left_out = [
        write(((), term))
        for term in terms
        if frozenset(term) not in kept and any(f.columns != {spec.treatment} for f in term)
    ]
    if left_out:
        yield REGRESSION_READING(
            f"The regression has one slope in each mediator, and leaves out {listing(left_out)}."
        )
    levels = [f.name for f in read(spec).mediator_factors if f.variables[0].since is None]
    if levels and spec.shape == "panel":
        yield REGRESSION_READING(
            f"Unit effects leave only the changes in {listing(levels)}, so this fit reads the "
            f"formula as if it said diff({levels[0]}), unlike the other methods."
        )


def on_frozen(names: Sequence[str], *, fits_treated_rows: bool) -> list[Finding]:
    """Say that covariates are held at their first values, unlike in the customary regression."""
    if not names:
        return []
    kind = FROZEN_COVARIATE if fits_treated_rows else REGRESSION_READING
    detail = (
        f"The regression takes {listing(names)} from each unit's first period that has it, with a "
        "coefficient in each period."
    )
    return [kind(detail, f"To control for the current value, write diff({names[0]}).")]


def on_mixed_periods(names: Sequence[str]) -> Finding:
    """Say that units' first values are not all of one period."""
    return MIXED_BASELINES(
        f"The first values of {listing(names)} come from different periods for different units, "
        "and change over time. That biases the effects if the treated enter at other times.",
        "Use a value that stays fixed, such as the year of birth for age.",
    )


def written(spec: Specification, groups: str, time: str, *, with_treatment: bool) -> str:
    """Write the regression out in the variables' levels, with its fixed effects after a bar."""
    terms = read(spec)
    names = [spec.treatment] if with_treatment else []
    names += [f.variables[0].expression.text for f in (*terms.mediator_factors, *terms.controls)]
    if any(terms.covariates):
        names.append(f"({write(terms.covariates)}):C({time})")
    return f"{spec.outcome.name} ~ {' + '.join(names) or '1'} | {groups} + {time}"


def _split(spec: Specification) -> _Split:
    untreated = strike(spec.sides["outcome"], (spec.treatment,))
    mediators = distinct(tuple(f for f in term if f.uses(spec.mediators)) for term in untreated)
    return _Split(tuple(term for term in mediators if term), strike(untreated, spec.mediators))


def _is_current(factor: Factor, spec: Specification) -> bool:
    """Tell whether a factor is an expression of one row, or the change in one."""
    moments = factor.variables[0].moments
    return factor.is_bare and (spec.shape != "panel" or moments in ((POST,), (POST, PRE)))


def _is_change(factor: Factor, spec: Specification) -> bool:
    return _is_current(factor, spec) and factor.variables[0].since is not None


def _require_fixed(factor: Factor, spec: Specification) -> None:
    """Refuse a panel's covariate unless one value can stand for all of a unit's periods."""
    if not factor.columns.isdisjoint({*spec.mediators, *spec.outcome.columns}):
        raise InputError(
            f"A fixed-effects regression cannot adjust for {factor.name!r}: its unit effects take "
            "the place of earlier values of the outcome and the mediator. Write the mediator as "
            "diff(M) and drop that term, or use the default method."
        )
    if any(variable.moments not in ((BASE,), (PRE,)) for variable in factor.variables):
        raise InputError(
            f"A fixed-effects regression cannot hold {factor.name!r} as it is written. Write x "
            "for a unit's first value, with a coefficient in each period, or diff(x) as a term of "
            "its own for the current value, with one slope."
        )
