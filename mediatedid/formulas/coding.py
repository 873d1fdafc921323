"""Patsy's choice of dummies and column names, asked for without showing it the data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import patsy

from .._typing import Floats
from ..errors import EstimationError, InputError
from ..matrices.regressors import Layout
from .expressions import Factor
from .factors import Levels
from .formula import Specification, Terms

MAX_COLUMNS = 5000


@dataclass(frozen=True)
class Recipe:
    """How one piece comes from a factor: its `column`, or a number for each of its levels."""

    factor: Factor
    column: int
    coding: Floats | None = None

    def apply(self, value: Floats | Levels) -> Any:
        """Return the piece."""
        if not isinstance(value, Levels):
            return value[self.column]
        assert self.coding is not None
        (levels,) = np.nonzero(self.coding)
        if len(levels) == 1 and self.coding[levels[0]] == 1:
            return value.codes == levels[0]  # a dummy takes one byte a row
        return self.coding[value.codes]


def code(
    spec: Specification, values: Mapping[Factor, Floats | Levels], nobs: int
) -> tuple[dict[str, Layout], dict[str, Recipe]]:
    """Return each side's columns as products of named pieces, and the recipe of each piece."""
    widths = {
        factor: len(value.levels) - 1 if isinstance(value, Levels) else len(value)
        for factor, value in values.items()
    }
    _refuse_wide(spec, widths, nobs)
    # The cells of a staggered design mostly share their levels, and so their coding.
    key = tuple(v.levels if isinstance(v, Levels) else len(v) for v in values.values())
    if key not in spec.codings:
        spec.codings[key] = _ask_patsy(spec.sides, values)
    return spec.codings[key]


def _refuse_wide(spec: Specification, widths: Mapping[Factor, int], nobs: int) -> None:
    for terms in spec.sides.values():
        width = sum(math.prod(widths[factor] for factor in term) for term in terms)
        if width > MAX_COLUMNS or width >= nobs:
            widest = max(widths, key=widths.__getitem__)
            culprit = f" ({widest.name!r} alone gives {widths[widest]:,})"
            raise EstimationError(
                f"The design would have {width:,} columns{culprit if widths[widest] > 1 else ''} "
                f"for {nobs:,} units; it must be narrower than the sample and at most "
                f"{MAX_COLUMNS:,} wide. Use fewer terms or coarser categories. Unit fixed effects "
                "are already differenced out."
            )


def _ask_patsy(
    sides: Mapping[str, Terms], values: Mapping[Factor, Floats | Levels]
) -> tuple[dict[str, Layout], dict[str, Recipe]]:
    lookups = {factor: patsy.LookupFactor(factor.name) for factor in values}
    factors = {lookup: factor for factor, lookup in lookups.items()}
    first_row = {
        factor.name: patsy.builtins.C([value.levels[0]], value.contrast, value.levels)
        if isinstance(value, Levels)
        else np.zeros((1, len(value)))
        for factor, value in values.items()
    }
    distinct = list(dict.fromkeys(sides.values()))
    termlists = [[patsy.Term([lookups[f] for f in term]) for term in side] for side in distinct]
    try:
        infos = patsy.design_matrix_builders(
            termlists,
            lambda: iter([first_row]),
            patsy.EvalEnvironment([]),
            patsy.NAAction(NA_types=[]),
        )
    except (patsy.PatsyError, ValueError, IndexError) as error:
        raise InputError(
            f"Cannot code the formula's categories: {error}. Contrasts and reference levels must "
            "fit the levels left in the sample, and the treatment's levels are 0 and 1."
        ) from None

    recipes: dict[str, Recipe] = {}

    def pieces(factor: Factor, contrast: Any) -> list[str]:
        if contrast is not None:
            found = {
                factor.name + suffix: Recipe(factor, j, contrast.matrix[:, j].copy())
                for j, suffix in enumerate(contrast.column_suffixes)
            }
        else:
            width = len(first_row[factor.name][0])
            suffixes = [f"[{j}]" for j in range(width)] if width > 1 else [""]
            found = {factor.name + suffix: Recipe(factor, j) for j, suffix in enumerate(suffixes)}
        recipes.update(found)
        return list(found)

    layouts = {}
    for side, info in zip(distinct, infos):
        columns = []
        for subterm in (s for subterms in info.term_codings.values() for s in subterms):
            names = [pieces(factors[f], subterm.contrast_matrices.get(f)) for f in subterm.factors]
            # Patsy lets the leftmost factor vary fastest.
            columns += [column[::-1] for column in product(*reversed(names))]
        layouts[side] = tuple(columns)
    return {name: layouts[side] for name, side in sides.items()}, recipes
