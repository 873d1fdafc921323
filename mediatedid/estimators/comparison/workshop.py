"""Making a study's samples and working models, and keeping those that are worth their memory."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ...designs.base import Cell, Choice, Comparison, everyone
from ...errors import EstimationError
from ...panels.panel import Panel
from ...study.study import Study, evenly_picked
from ...thresholds import TOO_FEW
from ...working.base import WorkingModels
from ...working.fitters import Learners, ParametricModels
from ...working.sample import TREATED, Sample
from . import extras

T = TypeVar("T")
#: A cell's number, and a comparison's place in that cell.
Place = tuple[int, int]

_KEPT_CELLS = 4  # with no more, fitted models are worth their memory


class Compared(NamedTuple):
    """A comparison with its sample."""

    comparison: Comparison
    sample: Sample

    @property
    def left_some_out(self) -> bool:
        """Whether the design or the sample left out any of the units."""
        offered = len(self.comparison.controls) + len(self.comparison.treated)
        return bool(self.comparison.losses) or self.sample.nobs < offered


class Workshop:
    """The samples of one study, and the working models that `models` fits to them.

    It takes over what an `earlier` workshop has kept, as far as that is the same here: the samples
    if the two compare the same units, and the models if they have the same clusters as well.
    """

    def __init__(
        self, study: Study, models: ParametricModels, earlier: "Workshop | None" = None
    ) -> None:
        self.study, self.models = study, models
        self._samples: dict[int, list[Compared]] = {}
        self._fitted: dict[tuple[Place, bool], tuple[WorkingModels, ...]] = {}
        if earlier is not None and _same_units(study, earlier.study):
            self._samples = earlier._samples
            same_clusters = study.covariance.clusters is earlier.study.covariance.clusters
            if same_clusters and models is earlier.models:
                self._fitted = earlier._fitted

    @property
    def keeps_models(self) -> bool:
        """Whether fitted models are worth their memory: they are few, or slow to fit again."""
        return len(self.study.cells) <= _KEPT_CELLS or isinstance(self.models, Learners)

    # Samples

    def samples(self, number: int, choose: Choice = everyone) -> list[Compared]:
        """Return the sample of each of a cell's comparisons, among the units that are chosen."""
        study = self.study
        keep = choose is everyone and not (study.averaged or study.with_clusters)
        found = self._samples.get(number) if keep else None
        if found is None:
            cell = study.cells[number]
            found = [self._sample(cell, each) for each in study.comparisons(number, choose)]
            if not study.averaged and (problem := no_variation(found)):
                raise EstimationError(problem)
            adjusted = study.design.adjust(cell, [compared.sample for compared in found])
            found = [compared._replace(sample=new) for compared, new in zip(found, adjusted)]
            if keep:
                self._samples[number] = found
        codes = next(iter(study.covariance.clusters.values()), None)
        if codes is None:
            return found
        return [compared._replace(sample=compared.sample.clustered(codes)) for compared in found]

    def _sample(self, cell: Cell, comparison: Comparison) -> Compared:
        study = self.study
        spec = study.specs[cell.formula].with_lags(comparison.lags)
        try:
            sample = study.data.sample(
                spec,
                comparison.controls,
                comparison.treated,
                comparison.span,
                study.with_clusters,
                may_be_tiny=comparison.may_be_tiny,
            )
            if comparison.lead_in:
                sample = extras.with_lead_in(sample, study.specs[cell.formula])
            if study.setting.scale == "ratio":
                sample = extras.for_growth(sample, spec)
        except EstimationError as error:
            raise against(comparison, error) from None
        if comparison.notes:
            sample = replace(sample, notes=(*sample.notes, *comparison.notes))
        return Compared(comparison, sample)

    def arm_sizes(self, number: int) -> tuple[int, int]:
        """Count the treated and the controls of a cell that has no sample, if they are seen."""
        try:
            first, data = self.study.comparisons(number)[0], self.study.data
        except EstimationError:
            return 0, 0
        if not isinstance(data, Panel) or first.span is None:
            return len(first.treated), len(first.controls)
        seen = data.seen(first.span)
        return int(seen[first.treated].sum()), int(seen[first.controls].sum())

    def typical_samples(self, most: int) -> list[Sample]:
        """Return the samples of up to `most` cells after adoption, the most treated first."""
        effects = {n: 1.0 for n, cell in enumerate(self.study.cells) if cell.role == "effect"}
        for numbers in (evenly_picked(effects, most) if self.study.averaged else effects, effects):
            samples = []
            for number in numbers:
                with suppress(EstimationError):  # the fit will report that cell
                    samples += [compared.sample for compared in self.samples(number)]
            if samples:
                return sorted(samples, key=lambda sample: -len(sample.arms[TREATED]))
        return [compared.sample for compared in self.samples(next(iter(effects)))]  # raises

    # Working models

    def lacks_propensity(self, sample: Sample) -> bool:
        """Whether the treated are too few to inform a propensity model."""
        return self.study.covariance.single_treated or too_few_treated(sample)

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
            return self.models(sample, outcome_only)
        if (place, outcome_only) not in self._fitted:
            self._fitted[place, outcome_only] = self.models(sample, outcome_only)
        return self._fitted[place, outcome_only]

    def only_models(self) -> tuple[WorkingModels, ...]:
        """Return the models of a study that is one comparison, as it was fitted."""
        return self._fitted.get(((0, 0), True)) or self._fitted[(0, 0), False]

    def by_split(self) -> list["Workshop"]:
        """Return a workshop for each sample split, which has only that split's models."""
        workshops = []
        for split in range(max(map(len, self._fitted.values()), default=1)):
            workshops.append(copy(self))
            workshops[-1]._fitted = {key: (each[split],) for key, each in self._fitted.items()}
        return workshops


def _same_units(first: Study, second: Study) -> bool:
    """Whether two studies are known to have the same samples, since they share all their parts."""
    parts = ("data", "specs", "design", "left_out")
    return all(getattr(first, part) is getattr(second, part) for part in parts)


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
