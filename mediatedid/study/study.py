"""A study: data, formulas and a design, with the choices of one fit."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._typing import Bools, Floats, Ints
from ..columns.values import plain
from ..description import Setting
from ..designs.base import BRANCHES, Cell, Choice, Comparison, Design, everyone
from ..errors import EstimationError
from ..estimators.comparison import extras
from ..findings import Finding, located
from ..formulas.formula import Specification
from ..inference.covariances.base import Covariance, Jackknife
from ..panels.calendar import Span
from ..panels.data import Data
from ..panels.notes import MISSING_PERIOD, MISSING_VALUES, ZERO_WEIGHT
from ..panels.panel import Panel
from ..thresholds import TOO_FEW
from ..working.base import WorkingModels
from ..working.fitters import Learners, Regressions
from ..working.sample import TREATED, Sample

T = TypeVar("T")
#: A cell's labels at the levels that split the study, such as its subgroup and treatment arm.
Branch = tuple[Any, ...]
#: A cell's number, and a comparison's place in that cell.
Place = tuple[int, int]

_DROPS = (MISSING_PERIOD, MISSING_VALUES, ZERO_WEIGHT)
_KEPT_CELLS = 4  # with no more, fitted models are worth their memory


class Compared(NamedTuple):
    """A comparison with its sample. The `unseen` units were left out for lacking a period."""

    comparison: Comparison
    sample: Sample
    unseen: Ints


@dataclass
class Study:
    """Makes each comparison's sample and working models, and keeps them if they are few.

    `specs` has a formula for each outcome and mediator that is fitted by itself, and `formula` is
    the user's. `findings` concern the data; the user has been warned of those in `announced`.
    """

    data: Data
    specs: Sequence[Specification]
    design: Design
    fitter: Regressions
    setting: Setting
    formula: str
    covariance: Covariance = field(default_factory=Jackknife)
    findings: Sequence[Finding] = ()
    announced: frozenset[Finding] = frozenset()
    #: The labels of the first way's clusters, by their codes.
    cluster_labels: pd.Index | None = None
    #: The column or array of ``absorb=``, which gives the clusters unless others are named.
    absorbed: Any = None
    #: Marks the units that a refit leaves out.
    left_out: Bools | None = None
    kept_samples: dict[int, list[Compared]] = field(default_factory=dict)
    _models: dict[tuple[Place, bool], tuple[WorkingModels, ...]] = field(
        default_factory=dict, init=False
    )

    @property
    def spec(self) -> Specification:
        """The first formula, which is like the others in all but its outcome and mediator."""
        return self.specs[0]

    @property
    def outcome(self) -> str:
        """The formula's left side."""
        return " + ".join(dict.fromkeys(spec.outcome.name for spec in self.specs))

    @property
    def mediators(self) -> tuple[str, ...]:
        """The mediators of all the formulas."""
        return tuple(dict.fromkeys(name for spec in self.specs for name in spec.mediators))

    @cached_property
    def cells(self) -> list[Cell]:
        """The design's cells. Elsewhere a cell goes by its number here."""
        return self.design.cells()

    @property
    def averaged(self) -> bool:
        """Whether cells are averaged, so that one which cannot be estimated may be left out."""
        return bool(self.design.averages)

    @property
    def keeps_models(self) -> bool:
        """Whether fitted models are worth their memory: they are few, or slow to fit again."""
        return len(self.cells) <= _KEPT_CELLS or isinstance(self.fitter, Learners)

    @cached_property
    def branch_levels(self) -> list[str]:
        """The design's levels that split the study."""
        return [level for level in self.design.levels if level in BRANCHES]

    def branch(self, number: int) -> Branch:
        """Return the branch of a cell."""
        return self.cells[number].label[: len(self.branch_levels)]

    def where(self, branch: Branch) -> str:
        """Name a branch for a message; the whole study has no name."""
        return _named(zip(self.branch_levels, branch))

    def where_sampled(self, branch: Branch) -> str:
        """Name a branch for a message on its sample, which all of an outcome's mediators share."""
        return _named(pair for pair in zip(self.branch_levels, branch) if pair[0] != "mediator")

    def cluster_name(self, code: int) -> str:
        """Name a cluster of the first way, or a unit if there are none."""
        if self.cluster_labels is not None:
            return f"{next(iter(self.covariance.clusters))} {plain(self.cluster_labels[code])!r}"
        return f"{self.setting.unit or 'row'} {plain(self.data.labels[code])!r}"

    def error_in(self, number: int, problem: object) -> EstimationError:
        """Return an error that opens with a cell's branch."""
        where = self.where(self.branch(number))
        return EstimationError(f"In {where}: {problem}" if where else str(problem))

    # Samples

    def comparisons(self, number: int, choose: Choice = everyone) -> list[Comparison]:
        """Return a cell's comparisons, before any incomplete unit is left out."""
        if (left_out := self.left_out) is None:
            return self.design.comparisons(self.cells[number], choose)

        def remaining(controls: Ints, treated: Ints) -> tuple[Ints, Ints]:
            return choose(controls[~left_out[controls]], treated[~left_out[treated]])

        return self.design.comparisons(self.cells[number], remaining)

    def arm_sizes(self, number: int) -> tuple[int, int]:
        """Count the controls and the treated of a cell that has no sample."""
        try:
            first = self.comparisons(number)[0]
        except EstimationError:
            return 0, 0
        controls, treated, _ = self._seen(first)
        return len(controls), len(treated)

    def samples(self, number: int, choose: Choice = everyone) -> list[Compared]:
        """Return the sample of each of a cell's comparisons."""
        keep = choose is everyone and not (self.averaged or self._with_clusters)
        found = self.kept_samples.get(number) if keep else None
        if found is None:
            cell = self.cells[number]
            found = [self._sample(cell, each) for each in self.comparisons(number, choose)]
            found = self._with_joint_drops(cell, found)
            if not self.averaged and (problem := no_variation(found)):
                raise EstimationError(problem)
            adjusted = self.design.adjust(cell, [compared.sample for compared in found])
            found = [compared._replace(sample=new) for compared, new in zip(found, adjusted)]
            if keep:
                self.kept_samples[number] = found
        codes = next(iter(self.covariance.clusters.values()), None)
        if codes is None:
            return found
        return [compared._replace(sample=compared.sample.clustered(codes)) for compared in found]

    def _with_joint_drops(self, cell: Cell, found: list[Compared]) -> list[Compared]:
        """Count the dropped units over all of a cell's comparisons, and not in each."""
        kinds = {note.kind for compared in found for note in compared.sample.notes}
        if len(found) == 1 or kinds.isdisjoint(_DROPS):
            return found
        first = found[0].comparison
        ids = np.concatenate([arm for each in found for arm in self._seen(each.comparison)[:2]])
        spec = self.specs[cell.formula].with_lags(first.lags)
        drops = self.data.dropped(spec, np.unique(ids), first.span, self._with_clusters)

        def noted(sample: Sample) -> Sample:
            others = (note for note in sample.notes if note.kind not in _DROPS)
            return replace(sample, notes=(*drops, *others))

        return [compared._replace(sample=noted(compared.sample)) for compared in found]

    def _seen(self, comparison: Comparison) -> tuple[Ints, Ints, Ints]:
        """Return the controls and the treated that a panel has in both periods, and the others."""
        controls, treated, span = comparison.controls, comparison.treated, comparison.span
        if not isinstance(self.data, Panel) or span is None or (seen := self.data.seen(span)).all():
            return controls, treated, np.empty(0, dtype=int)
        unseen = np.concatenate([controls[~seen[controls]], treated[~seen[treated]]])
        return controls[seen[controls]], treated[seen[treated]], unseen

    def _sample(self, cell: Cell, comparison: Comparison) -> Compared:
        controls, treated, unseen = self._seen(comparison)
        spec = self.specs[cell.formula].with_lags(comparison.lags)
        try:
            sample = self.data.sample(spec, controls, treated, comparison.span, self._with_clusters)
            if comparison.lead_in:
                sample = extras.with_lead_in(sample, self.specs[cell.formula])
            if self.setting.scale == "ratio":
                sample = extras.for_growth(sample, spec)
        except EstimationError as error:
            raise against(comparison, error) from None
        if comparison.notes:
            sample = replace(sample, notes=(*sample.notes, *comparison.notes))
        return Compared(comparison, sample, unseen)

    @cached_property
    def _with_clusters(self) -> dict[str, Bools]:
        """Mark the units that have a cluster, for each variable in which some lack one."""
        present = {name: codes >= 0 for name, codes in self.covariance.clusters.items()}
        return {name: units for name, units in present.items() if not units.all()}

    def check(self) -> tuple[int, list[Finding]]:
        """Build every sample, so that faults in the data show at once. Count the units in use."""
        used, findings = np.zeros(len(self.data.labels), dtype=bool), []
        for number in range(len(self.cells)):
            try:
                samples = [compared.sample for compared in self.samples(number)]
            except EstimationError as error:
                raise self.error_in(number, error) from None
            for sample in samples:
                findings += [located(f, self.where(self.branch(number))) for f in sample.notes]
                used[sample.ids] = True
        return int(used.sum()), findings

    def typical_samples(self, most: int) -> list[Sample]:
        """Return the samples of up to `most` cells after adoption, the most treated first."""
        effects = {n: 1.0 for n, cell in enumerate(self.cells) if cell.role == "effect"}
        for numbers in (evenly_picked(effects, most) if self.averaged else effects, effects):
            samples = []
            for number in numbers:
                with suppress(EstimationError):  # the fit will report that cell
                    samples += [compared.sample for compared in self.samples(number)]
            if samples:
                return sorted(samples, key=lambda sample: -len(sample.arms[TREATED]))
        return [compared.sample for compared in self.samples(next(iter(effects)))]  # raises

    def cohort_weights(self, number: int, treated: Ints) -> Floats:
        """Return each unit's part in the size of a cell's cohort, given the cell's treated."""
        cell = self.cells[number]

        def complete(ids: Ints, span: Span | None) -> Bools:
            return self.data.complete(self.specs[cell.formula], ids, span)

        weights = self.design.cohort_weights(cell, complete)
        if weights is None:
            weights, known = np.zeros(len(self.data.labels)), self.data.unit_weights
            weights[treated] = 1.0 if known is None else known[treated]
        for present in self._with_clusters.values():
            weights = weights * present
        return weights if self.left_out is None else weights * ~self.left_out

    def rows_used(self, numbers: Sequence[int]) -> pd.Series:
        """Mark, on the caller's index, the rows that some cells read."""
        used = np.zeros(len(self.data.frame.index), dtype=bool)
        for number in numbers:
            for comparison, sample, _ in self.samples(number):
                spec = self.specs[self.cells[number].formula].with_lags(comparison.lags)
                used[self.data.rows_of(spec, sample.ids, comparison.span)] = True
        return self.data.frame.on_whole_index(used)

    # Working models

    def lacks_propensity(self, sample: Sample) -> bool:
        """Whether the treated are too few to inform a propensity model."""
        return self.covariance.single_treated or too_few_treated(sample)

    def with_models(
        self,
        use: Callable[[Sequence[WorkingModels]], T],
        sample: Sample,
        place: Place | None,
        *,
        forgiving: bool,
    ) -> tuple[T, str]:
        """Call `use` on a sample's working models for each split, which are kept under `place`.

        With too few treated, the outcome model is used alone. If `forgiving`, so it is after a
        failure, whose cause is then returned too.
        """
        setback = ""
        if not self.lacks_propensity(sample):
            try:
                return use(self._splits(sample, False, place)), setback
            except EstimationError as error:
                if not forgiving:
                    raise
                setback = str(error)
        return use(self._splits(sample, True, place)), setback

    def _splits(
        self, sample: Sample, outcome_only: bool, place: Place | None
    ) -> tuple[WorkingModels, ...]:
        if place is None or not self.keeps_models:
            return self.fitter(sample, outcome_only)
        if (place, outcome_only) not in self._models:
            self._models[place, outcome_only] = self.fitter(sample, outcome_only)
        return self._models[place, outcome_only]

    def only_models(self) -> tuple[WorkingModels, ...]:
        """Return the models of a study that is one comparison, as it was fitted."""
        return self._models.get(((0, 0), True)) or self._models[(0, 0), False]

    def with_covariance(self, covariance: Covariance) -> "Study":
        """Return the study with another covariance on the same clusters. Models are shared."""
        other = replace(self, covariance=covariance)
        other._models = self._models
        return other

    def with_design(self, design: Design) -> "Study":
        """Return the study with other comparisons."""
        return replace(self, design=design, kept_samples={})

    def cluster_of_units(self) -> Ints:
        """Return each unit's cluster in the first way, or its own id if there are none."""
        return next(iter(self.covariance.clusters.values()), np.arange(len(self.data.labels)))

    def without_cluster(self, code: int) -> "Study":
        """Return the study less one cluster, or less one unit if there are none."""
        return replace(self, left_out=self.cluster_of_units() == code, kept_samples={})

    def splits(self) -> list["Study"]:
        """Return a study for each sample split with which the models were fitted."""
        studies = []
        for split in range(max(map(len, self._models.values()), default=1)):
            studies.append(replace(self))
            studies[-1]._models = {key: (models[split],) for key, models in self._models.items()}
        return studies


def _named(labels: Iterable[tuple[str, Any]]) -> str:
    return " and ".join(f"{level} {plain(label)!r}" for level, label in labels)


def too_few_treated(sample: Sample) -> bool:
    """Whether the treated are a handful, or no more than the columns of their model."""
    treated = len(sample.arms[TREATED])
    return treated < TOO_FEW or treated <= len(sample.layouts["pseudo_propensity"])


def no_variation(cell: Sequence[Compared]) -> str | None:
    """Say so if the outcome or a mediator is constant in all of a cell's comparisons."""
    problems = [compared.sample.no_variation for compared in cell]
    return problems[0] if all(problems) else None


def against(comparison: Comparison, error: EstimationError) -> EstimationError:
    """Return an error that names the comparison, if its cell has several."""
    return EstimationError(f"Against {comparison.name}: {error}") if comparison.name else error


def evenly_picked(sizes: Mapping[int, float], most: int) -> list[int]:
    """Pick up to `most` cells at even steps of their total size, which favours large cohorts."""
    numbers = list(sizes)
    if len(numbers) <= most:
        return numbers
    starts = np.cumsum([0.0, *sizes.values()])[:-1]
    places = np.searchsorted(starts, np.linspace(0, starts[-1], most), "right") - 1
    return [numbers[place] for place in np.unique(places)]
