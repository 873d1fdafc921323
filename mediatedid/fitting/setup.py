"""The arguments that every entry point shares."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from .._arguments import choice
from ..columns.frame import Frame, role_name
from ..errors import MediatedDiDWarning, announce, calling_frame
from ..formulas.formula import specify
from ..panels.panel import Panel
from ..working.families import LINKS
from .context import Context, Facts


class Setup:
    """The data, and the formula as read in the caller's scope."""

    def __init__(
        self,
        formula: str,
        data: Any,
        treatment: str,
        mediator: str | Sequence[str],
        sides: Mapping[str, str | None],
        link: str,
        weights: Any,
        subset: Any,
        missing: str,
        panel: bool = False,
    ) -> None:
        self._link, self._weights = choice("link", link, LINKS), weights
        self.missing = choice("missing", missing, ("drop", "raise"))
        self.table = Frame(data, subset)
        caller = calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        self.spec = specify(
            formula,
            self.table,
            scope,
            treatment=treatment,
            mediator=mediator,
            overrides=sides,
            shape="panel" if panel else "wide",
        )

    def panel(self, unit: Any, time: Any) -> Panel:
        """Read the data as a long panel."""
        return Panel(self.table, self.spec, unit, time, self._weights, self.missing)

    def context(
        self, labels: pd.Index, facts: Facts, notes: Sequence[MediatedDiDWarning]
    ) -> Context:
        """Announce what reading the data had to report, and keep it for summaries."""
        announce(notes)
        if self._weights is not None:
            facts = [*facts, ("Weights", role_name(self._weights, "array"))]
        return Context(self.spec, self._link, labels, facts, notes)
