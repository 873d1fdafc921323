"""The report of `leave_one_out`."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._arguments import strict
from .._parallel import Workers
from .._typing import Ints
from ..columns.values import plain, shown
from ..engine.refits import Refit, refit_without
from ..engine.state import label_name
from ..errors import InferenceWarning, InputError, counted, listing
from ..findings import Finding, Kind, warn
from ..report import plots
from ..report.cells import level_text
from ..report.estimates import digits_for
from ..report.words import Words, joined, kept
from .display import Display
from .report import Exhibit, Report

if TYPE_CHECKING:
    from ..report.summary import Summary

Among = Literal["all", "treated"] | Iterable[Hashable] | None

FAILED_REFITS = Kind("failed_refits", "refits that failed", InferenceWarning)
PARTIAL_REFITS = Kind("partial_refits", "refits that lack some cells or estimates")

#: Unless asked, only the treated are left out among more clusters than the first number, and
#: more refits than the second are refused, since they could take hours.
_ALL_UP_TO, _MOST_REFITS = 100, 5000


class LeaveOneOut(Report):
    """The estimates without each cluster in turn, or each unit if the fit has no clusters.

    Print it, export it like a table, or plot it. ``table("estimates")`` lists every refit.

    Attributes
    ----------
    estimates : DataFrame
        A row for each cluster left out, under its label in the data, and a column for each of the
        result's estimates. What a refit could not estimate is NaN.
    full : Series
        The estimates with nothing left out.
    treated : Series of bool
        Which of those clusters hold treated units.
    failures : Series
        The cause of each refit that failed, by the cluster left out.
    notes : list of Finding
        What there is to say about the refits.

    Examples
    --------
    >>> import mediatedid as md
    >>> data = md.datasets.simulate(600, seed=1).assign(state=lambda d: d.index % 20)
    >>> res = md.MediatedDiD.from_formula("dY ~ G + M + x1", data).fit(cluster="state")
    >>> res.leave_one_out().estimates.shape
    (20, 3)
    """

    _title = "Leave-One-Out Estimates"
    estimates: pd.DataFrame
    full: pd.Series
    treated: pd.Series
    failures: pd.Series
    notes: list[Finding]

    def __init__(self, result: Display, among: Among, workers: Workers) -> None:
        estimation = result._with_data("leave_one_out()")
        study = estimation.study("leave_one_out()")
        self._result, self.full = result, result.params
        self._learned = estimation.fitted.description.cross_fitting is not None
        if study.cluster_labels is None:
            labels = study.data.labels
            self._noun, self._name = study.data.noun, study.setting.unit or "row"
        else:
            labels = study.cluster_labels
            self._noun, self._name = "cluster", next(iter(study.covariance.clusters))
            labels = labels.rename(self._name) if labels.nlevels == 1 else labels
        used, treated = estimation.usage("leave_one_out()").clusters()
        codes, self._scope = _chosen(among, labels, used, treated, self._noun)

        tasks = ((estimation, code) for code in codes.tolist())
        refits = list(workers.map(refit_without, tasks, len(codes), "Refits"))
        values = np.full((len(codes), len(self.full)), np.nan)
        for row, refit in zip(values, refits):
            if refit.estimates is not None:
                row[:] = refit.estimates.reindex(self.full.index)
        index = labels[codes]
        self.estimates = pd.DataFrame(values, index, self.full.index)
        self.treated = pd.Series(np.isin(codes, treated), index)
        causes = pd.Series([refit.failure for refit in refits], index, dtype=object)
        self.failures = causes[causes != ""]
        self.notes = list(self._findings(refits))
        warn(self.notes, result.model.endog_names, result.model.mediators, "the report's notes")

    def _findings(self, refits: Sequence[Refit]) -> Iterator[Finding]:
        if failed := len(self.failures):
            yield FAILED_REFITS(
                f"{failed:,} of {counted(len(refits), 'refit')} failed: without "
                f"{self._listed(self.failures.index)}. The first cause: {self.failures.iloc[0]}",
                "Their rows are NaN, and .failures has each cause.",
                failed=failed,
            )
        succeeded = np.array([refit.estimates is not None for refit in refits])
        skipped = np.array([refit.cells_skipped for refit in refits])
        if (fewer := skipped > self._result._state.description.cells_skipped).any():
            yield PARTIAL_REFITS(
                f"Without {self._listed(self.estimates.index[fewer])}, fewer cells can be "
                "estimated, as when a cohort loses its only member. Averages are over the rest."
            )
        if (gaps := succeeded & self.estimates.isna().any(axis=1).to_numpy()).any():
            yield PARTIAL_REFITS(
                f"Without {self._listed(self.estimates.index[gaps])}, some estimates do not "
                "exist, and are NaN."
            )

    def _listed(self, labels: pd.Index) -> str:
        return f"{self._name} {listing(map(_written, labels))}"

    def _names(self, words: Words, *, titled: bool) -> list[tuple[str, ...]]:
        """Return the display names of each estimate's labels.

        Unless `titled`, a mediator goes by its bare name, so that a table's labels= finds it.
        """
        index, words = self.full.index, words.about([self._result])
        return [
            tuple(
                words.label(level, plain(key), titled=titled or level != "mediator")
                for level, key in zip(index.names, keys)
            )
            for keys in (index if index.nlevels > 1 else zip(index))
        ]

    def _extremes(self, place: int) -> list[object]:
        """Return an estimate's lowest and highest refit, whom each lacks, and the sign changes."""
        refits = self.estimates.iloc[:, place].dropna()
        if refits.empty:
            return [np.nan, "", np.nan, "", 0]
        changes = int((refits * self.full.iloc[place] < 0).sum())
        lowest, highest = _written(refits.idxmin()), _written(refits.idxmax())
        return [refits.min(), lowest, refits.max(), highest, changes]

    def _exhibits(self) -> dict[str, Exhibit]:
        names = pd.MultiIndex.from_tuples(self._names(Words(), titled=False))
        names = names if names.nlevels > 1 else names.get_level_values(0)
        digits = digits_for(self._result.bse.to_numpy())
        rows = [[value, *self._extremes(place)] for place, value in enumerate(self.full)]
        headings = ["Estimate", "Lowest", "without", "Highest", "without", "Sign changes"]
        left_out = pd.Index(map(_written, self.estimates.index), name=self._name)
        return {
            "range": Exhibit(
                pd.DataFrame(rows, names, headings), "Range of the leave-one-out estimates", digits
            ),
            "estimates": Exhibit(
                pd.DataFrame(self.estimates.to_numpy(), left_out, names),
                f"Estimates without each {self._noun}",
                digits,
            ),
        }

    def _notes(self) -> Sequence[str]:
        scope = f"The model is fitted again without {self._scope} in turn."
        if self._name != "row":
            scope += f" Their labels are those of {self._name}."
        if self._learned:
            scope += " The learners are trained anew, which moves the estimates too."
        return [scope, *self.notes]

    def summary(self) -> "Summary":
        """Return the range of each estimate over the refits, with the notes."""
        from ..report.summary import Summary

        return Summary(self._title, [], [], [self._exhibits()["range"].grid()], self._notes())

    @strict
    def plot(
        self,
        ax: Any = None,
        *,
        effect: Hashable | list[Hashable] | None = None,
        alpha: float = 0.05,
        labels: Mapping[Any, str] | None = None,
    ) -> Any:
        """Draw the refits against the full sample's estimate and interval; return the axes.

        Each estimate has a panel, and each cluster a row. Where they would not all fit, the
        clusters that move the estimates most are shown, and the axis says so.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each estimate.
        effect : label or list of labels, optional
            The estimates to show: whole labels, or parts such as "indirect" or an outcome.
        alpha : float, default 0.05
            One minus the level of the full sample's interval.
        labels : dict, optional
            Display names of the effects, outcomes, groups, the clusters and their variable.

        Returns
        -------
        Axes, or an array of them for several estimates
        """
        words, places = Words(labels), list(range(len(self.full)))
        if effect is not None:
            places = kept(list(self.full.index), effect if isinstance(effect, list) else [effect])
        names, limits = self._names(words, titled=True), self._result.conf_int(alpha).to_numpy()
        panels = [
            plots.Refits(
                joined(names[place]),
                self.estimates.iloc[:, place].to_numpy(),
                self.full.iloc[place],
                limits[place],
            )
            for place in places
        ]
        rows = [words(label, _written(label)) for label in self.estimates.index]
        ylabel = f"{words(self._name)} left out"
        return plots.refits(ax, panels, rows, self.treated.to_numpy(), level_text(alpha), ylabel)


def _written(label: Hashable) -> str:
    """Write a cluster's label, or that of a row under a MultiIndex."""
    if isinstance(label, tuple):
        return f"({', '.join(map(label_name, label))})"
    return label_name(label)


def _chosen(
    among: Among, labels: pd.Index, used: Ints, treated: Ints, noun: str
) -> tuple[Ints, str]:
    """Return the codes of the clusters to leave out, and the words for them."""
    if among is None:
        among = "all" if len(used) <= _ALL_UP_TO else "treated"
        if len(treated) > _MOST_REFITS:
            raise InputError(
                f"There are {counted(len(treated), f'treated {noun}')}, and each takes a refit. "
                "Fit with cluster=, or list some in among=, such as those with the largest "
                "res.influence. among='treated' refits them all."
            )
    if isinstance(among, str) or not isinstance(among, Iterable):
        if among not in ("all", "treated"):
            raise InputError(f"among takes 'all', 'treated' or a list of labels, not {among!r}.")
        if among == "all":
            return used, f"each of the {counted(len(used), noun)}"
        return treated, f"each of the {counted(len(treated), f'treated {noun}')}"
    wanted, known = list(among), labels[used]
    if (unknown := [label for label in wanted if label not in known]) or not wanted:
        raise InputError(
            f"among= must list {noun}s that the fit used, such as {shown(known)}; not {unknown}."
        )
    codes = used[known.isin(wanted)]
    return codes, f"each of {counted(len(codes), f'chosen {noun}')}"
