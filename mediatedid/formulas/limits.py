"""The most columns that a formula may give, checked before any of them is computed.

Three things can make a short formula huge: a product of many terms, a spline with many degrees
of freedom, and a category with many levels. Each is counted here from its description alone.
"""

import inspect
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np
import patsy
from patsy.infix_parser import ParseNode

from ..errors import EstimationError
from ..limits import COLUMNS
from .expressions import Factor

MAX_COLUMNS = COLUMNS.most
#: Patsy builds every pair of terms in a product before it removes the repeats.
_MAX_PAIRS = 40 * MAX_COLUMNS

#: A term as the code of its factors.
_Term = frozenset[str]


def refuse_many_terms(tree: ParseNode) -> None:
    """Refuse a parsed formula that multiplies out to more terms than there may be columns."""
    _expand(tree.args[-1])


def _expand(node: ParseNode) -> set[_Term]:
    """Return the terms that patsy would find, without the intercept; stop at too many."""
    if node.type == "PYTHON_EXPR":
        return {frozenset([node.token.extra])}
    if not node.args:  # a number
        return set()
    left = _expand(node.args[0])
    if len(node.args) == 1:
        return left if node.type == "+" else set()
    right = _expand(node.args[1])
    if node.type == "-":
        return left - right
    if node.type == ":":
        return _interact(left, right)
    if node.type == "*":
        return _limited(left | right | _interact(left, right))
    if node.type == "/":
        return _limited(left | _interact({_Term().union(*left)}, right))
    if node.type == "**":
        return _power(left, node.args[1])
    return _limited(left | right)


def _power(terms: set[_Term], exponent: ParseNode) -> set[_Term]:
    text = exponent.token.extra if exponent.type == "NUMBER" else ""
    times = int(text) if text.isdigit() else 1  # patsy refuses any other exponent
    result = terms
    for _ in range(min(times, len(terms)) - 1):
        result = _interact(terms, result)
    return result


def _interact(left: set[_Term], right: set[_Term]) -> set[_Term]:
    if len(left) * len(right) > _MAX_PAIRS:
        raise _too_many_terms()
    return _limited({first | second for first in left for second in right})


def _limited(terms: set[_Term]) -> set[_Term]:
    if len(terms) > MAX_COLUMNS:
        raise _too_many_terms()
    return terms


def _too_many_terms() -> EstimationError:
    return EstimationError(
        f"The formula multiplies out to too many terms: it may give at most {MAX_COLUMNS:,} "
        "columns. Interact fewer variables, or only in pairs, as in (a + b + c)**2."
    )


def transform_width(transform: Any, args: Sequence[Any], kwargs: Mapping[str, Any]) -> int:
    """Return the least number of columns that a call of bs, cr, cc or te gives; 1 for others."""
    if transform is patsy.te:
        width = math.prod(math.prod(np.shape(arg)[1:]) for arg in args)
        constraints = kwargs.get("constraints")  # each takes away a column
        return width if constraints is None else width - len(np.atleast_2d(constraints))
    if transform not in (patsy.bs, patsy.cr, patsy.cc):
        return 1
    learn = transform.__patsy_stateful_transform__().memorize_chunk
    given = inspect.signature(learn).bind(*args, **kwargs).arguments
    if given.get("df") is not None:
        return int(given["df"])
    knots = np.size(given.get("knots", ()))
    return int(knots + given.get("degree", 3)) if transform is patsy.bs else int(knots)


def count_columns(
    terms: Iterable[Sequence[Factor]], widths: Mapping[Factor, int], categorical: Set[Factor]
) -> int:
    """Return the number of columns that patsy makes of some terms; stop counting at too many.

    `widths` leave out the reference level of the `categorical` factors. Patsy codes a term so that
    it also spans each *margin*, the same term with some categories left out, and codes each once.
    """
    found: set[frozenset[Factor]] = set()
    waiting = [frozenset(term) for term in terms]
    while waiting and len(found) <= MAX_COLUMNS:
        term = waiting.pop()
        if term not in found:
            found.add(term)
            waiting += [term - {factor} for factor in term & categorical]
    width = sum(math.prod(widths[factor] for factor in term) for term in found)
    # A constant category has no columns, but its margins cost patsy as much time as any.
    return max(width, len(found)) if len(found) > MAX_COLUMNS else width


def refuse_wide(
    width: int, nobs: int, widths: Mapping[str, int], categorical: Set[str] = frozenset()
) -> None:
    """Refuse `width` columns for `nobs` units if they are too many, naming the widest factor.

    `widths` gives each factor's columns by its name. One of the `categorical` factors that has
    about a level for each unit is taken for a fixed effect.
    """
    if width <= MAX_COLUMNS and width < nobs:
        return
    name, widest = max(widths.items(), key=lambda item: item[1])
    culprit = f" ({name!r} alone gives {widest:,})" if widest > 1 else ""
    remedy = "Use fewer terms, coarser categories or fewer degrees of freedom."
    if name in categorical and widest > nobs / 2:
        remedy += " Unit fixed effects are already differenced out."
    raise EstimationError(
        f"The formula would give at least {width:,} columns{culprit} for {nobs:,} units; there "
        f"must be fewer columns than units, and at most {MAX_COLUMNS:,}. {remedy}"
    )
