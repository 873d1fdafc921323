"""What the diagnostic and sensitivity reports share."""

from typing import TYPE_CHECKING

from .._files import PathLike
from ..report.table import Exportable

if TYPE_CHECKING:
    from ..report.summary import Summary


class Report(Exportable):
    """Prints and exports as its summary."""

    def summary(self) -> "Summary":
        """Return the report's tables and notes."""
        raise NotImplementedError

    def as_latex(self, path: PathLike | None = None) -> str:
        """Return LaTeX for the body of a document, and write it if `path` is given."""
        return self.summary().as_latex(path)

    to_latex = as_latex

    def _render(self, form: str) -> str:
        return self.summary()._render(form)
