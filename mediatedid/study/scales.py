"""Whether an outcome suits the scale on which its trends are taken to be parallel."""

import ast
from collections.abc import Iterator

import numpy as np

from .._typing import Floats
from ..description import Scale
from ..errors import DataWarning, InputError, counted
from ..findings import Kind
from ..formulas.formula import Specification
from ..panels.data import Data
from ..thresholds import MANY_ZEROS

LOG_WITH_ZEROS = Kind("log_with_zeros", "a log-like outcome with many zeros")
GROWTH_OF_LOGS = Kind("growth_of_logs", "parallel growth of a logarithm", DataWarning, serious=True)

#: The stand-ins for a logarithm that keep zero at zero, and their inverses.
_INVERSES = {"log1p": np.expm1, "arcsinh": np.sinh, "asinh": np.sinh}
_LOGS = {"log": np.log, "log2": np.log2, "log10": np.log10}


def check(data: Data, spec: Specification, scale: Scale) -> None:
    """Refuse growth from negative values, and note a transformation whose units matter."""
    name, values = spec.outcome.name, data.by_row(spec.outcome.variables[0].expression)
    if scale == "ratio":
        if negative := int((values < 0).sum()):
            raise InputError(
                f"scale='ratio' needs an outcome that is never negative, but {name!r} is negative "
                f"in {counted(negative, 'row')}. Give it in levels, or use scale='difference'."
            )
        if _takes_logs(spec):
            detail = (
                f"scale='ratio' takes {name} to grow in proportion, but it is a logarithm already, "
                "so the effects depend on the outcome's units."
            )
            data.note(GROWTH_OF_LOGS(detail, "Give the outcome in levels, or drop scale='ratio'."))
        return
    known = values[~np.isnan(values)]
    at_zero = _value_at_zero(spec)
    zeros = np.count_nonzero(known == (at_zero or 0.0)) / max(len(known), 1)
    if zeros > MANY_ZEROS and (at_zero is not None or _is_log_of_counts(known)):
        kind = "looks like log1p or arcsinh" if at_zero is None else "is a log-like transformation"
        detail = (
            f"{name} {kind} of an outcome that is zero in {zeros:.0%} of the rows, so the effects "
            "depend on that outcome's units and are no percentages (Chen and Roth, 2024)."
        )
        remedy = "In a panel, fit the outcome itself with scale='ratio', and call percent()."
        data.note(LOG_WITH_ZEROS(detail, remedy, zeros=zeros))


def require_levels(spec: Specification) -> None:
    """Refuse percentages of an outcome that the formula takes a logarithm of."""
    if _takes_logs(spec):
        raise InputError(
            f"percent() needs an outcome in levels, and {spec.outcome.name!r} is a logarithm. Fit "
            "the outcome itself, in a panel with scale='ratio'."
        )


def _takes_logs(spec: Specification) -> bool:
    return any(function in _LOGS or function in _INVERSES for function, _ in _calls(spec))


def _calls(spec: Specification) -> Iterator[tuple[str, ast.expr]]:
    """Yield the name and the first argument of each function on the formula's left side."""
    for node in ast.walk(ast.parse(spec.outcome.variables[0].expression.code)):
        if isinstance(node, ast.Call) and node.args:
            if isinstance(node.func, ast.Attribute):
                yield node.func.attr, node.args[0]
            elif isinstance(node.func, ast.Name):
                yield node.func.id, node.args[0]


def _value_at_zero(spec: Specification) -> float | None:
    """Return what log1p, arcsinh or log(y + c) makes of zero; None if the outcome is no such."""
    for function, argument in _calls(spec):
        if function in _INVERSES:
            return 0.0
        if function in _LOGS and isinstance(argument, ast.BinOp):
            for side in (argument.left, argument.right):
                shift = side.value if isinstance(side, ast.Constant) else None
                if isinstance(argument.op, ast.Add) and isinstance(shift, int | float) and shift:
                    return float(_LOGS[function](shift))
    return None


def _is_log_of_counts(values: Floats) -> bool:
    """Whether the smallest values of a ready-made column are log1p or arcsinh of whole numbers."""
    # Above about log(1000), single precision no longer tells whole numbers from others.
    small = np.unique(values[(values != 0) & (values < 7)][:1000])[:5]
    if not len(small) or small[0] < 0.5:
        return False
    counts = (inverse(small) for inverse in _INVERSES.values())
    return any(np.allclose(each, each.round(), rtol=1e-5, atol=0) for each in counts)
