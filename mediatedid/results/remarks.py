"""What summaries and tables say about a result, beside its numbers."""

from ..errors import counted
from ..inference.covariance import LONE_CLUSTER
from .core import Core


class Remarks(Core):
    """The caveats and counts that a reader needs. Files saved earlier may lack some details."""

    def _remarks(self, alpha: float) -> list[str]:
        """Return the lines that go right under the summary's table."""
        return []

    def _table_notes(self) -> list[str]:
        """Return what a table for a paper should say beside its numbers."""
        details, notes = self._state.details, []
        if self.cov_type == LONE_CLUSTER:
            notes.append("The treated cluster is taken to be as noisy as a control of its size.")
        if details.get("outcome_only"):
            where = "As the treated are few" if self._outcome_alone else "Where the treated are few"
            fitted = ", by least squares" * (self.method == "crossfit")
            notes.append(f"{where}, the outcome model is used alone{fitted}.")
        if len(ways := details.get("clusters", ())) > 1:
            notes.append(f"The two ways have {ways[0]:,} and {ways[1]:,} clusters.")
        if "restricted" in details:
            notes.append(f"Averages hold {details['restricted']}; counts are of the whole fit.")
        skipped = details.get("skipped", sum(not c["estimated"] for c in details.get("cells", ())))
        cells = counted(skipped, "cohort-by-period cell")
        problems = counted(len(self.findings), "serious problem")
        return [
            *notes,
            *[f"{cells} left out: see the fit's notes."] * bool(skipped),
            *[f"Diagnostics found {problems}: see the fit's summary."] * bool(self.findings),
        ]

    @property
    def _outcome_alone(self) -> bool:
        """Whether the treated were too few for the method's propensities in every cell."""
        return bool(self._state.details.get("outcome_only_everywhere"))

    @property
    def _treated_clusters(self) -> list[int]:
        """The number of clusters with treated units, in each subgroup or arm if there are any."""
        return list(self._state.details.get("treated_clusters", ()))

    def _fact(self, name: str) -> str:
        """Return a line of the summary, or nothing."""
        return next((text for own, text in self._state.description.facts if own == name), "")
