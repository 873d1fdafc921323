"""The results of two-way regressions, which have no cohorts or event times."""

from typing import TYPE_CHECKING, NoReturn

from .._arguments import strict
from ..errors import UnavailableError
from ..features import Feature
from .base import Level, Results
from .natural import NaturalResults
from .staggered import By, Weights

if TYPE_CHECKING:
    from typing_extensions import Self


class TwoWayEstimates(Results):
    """Next: ``res.table()``. These come from two-way regressions, and are overall ones already."""

    @strict
    def aggregate(
        self,
        by: By = "overall",
        *,
        min_e: float | None = None,
        max_e: float | None = None,
        balance_e: float | None = None,
        weights: Weights = "cohort",
    ) -> "Self":
        """Return this result, whose effects are overall ones already.

        Parameters
        ----------
        by : {"overall"}, default "overall"
            Any other average is refused.
        min_e, max_e, balance_e, weights
            Refused too. To leave out later event times, build the model with ``window=``.

        Returns
        -------
        Results
        """
        if by != "overall" or (min_e, max_e, balance_e, weights) != (None, None, None, "cohort"):
            self._refuse(Feature.EVENT_STUDY)
        return self

    def _to_compare(self, level: Level | None) -> "Self":
        if level == "cohort":
            self._refuse(Feature.EVENT_STUDY)
        return self

    def placebo_test(self, **options: object) -> NoReturn:
        """Refuse, since the regressions have no placebo estimates."""
        self._refuse(Feature.PLACEBO_TEST)

    def pretrend_bounds(self, *sizes: object, **options: object) -> NoReturn:
        """Refuse, since the regressions have no placebo estimates."""
        self._refuse(Feature.PRETREND_BOUNDS)

    def _refuse(self, feature: Feature) -> NoReturn:
        """Stop, and name the methods that have a feature, if these data allow it at all."""
        if self._state.description.setting.timing is None:
            raise UnavailableError(
                f"For {feature.value}, adoption must be dated. Build the model with "
                "StaggeredMediatedDiD, which takes a single date too, and use the default method."
            )
        self._require(feature)
        raise UnavailableError(f"This result has no cells for {feature.value}.")


class TwoWayResults(TwoWayEstimates, NaturalResults):
    """Next: ``print(res.summary())``, ``res.first_stage()`` or ``res.by_mediator()``.

    These are the treatment's coefficients in two-way regressions with and without the mediators,
    and their difference. See `NaturalResults`.
    """

    _plain = TwoWayEstimates
