"""Refusing what an estimator or a covariance declares that it lacks, and naming a way that works.

The advice is found by holding the same request against every other estimator and covariance, so
no error recommends something that would be refused in turn.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..description import Description, Setting
from ..errors import UnavailableError
from ..features import Feature
from ..inference.covariances import COVARIANCES, Covariance, Jackknife
from ..study.study import Study
from . import ESTIMATORS, named
from .base import Estimator

#: What the user can simply do without, and how to say so.
_OPTIONAL = {
    **{
        feature: f"drop {feature.value}"
        for feature in (
            *(Feature.WEIGHTING, Feature.TRIM, Feature.NORMALIZE, Feature.USE_T),
            *(Feature.NEVER_TREATED_ONLY, Feature.MEDIATOR_PATH, Feature.TREND_MODEL),
        )
    },
    Feature.CLUSTERS: "pass cluster=False",
    Feature.TWO_WAY_CLUSTERS: "cluster in one way",
}


@dataclass(frozen=True)
class Request:
    """An estimator, a covariance, and the `features` that a user asks of the two.

    `call` is the method of the model that was called, and `offered` are its estimators.
    """

    estimator: type[Estimator]
    covariance: type[Covariance]
    features: Sequence[Feature]
    call: str = "fit"
    offered: Mapping[str, type[Estimator]] = field(default_factory=lambda: ESTIMATORS)

    @classmethod
    def to_fit(cls, estimator: Estimator, study: Study) -> "Request":
        """Return the request to fit a study."""
        covariance = study.covariance
        asked = {
            Feature.TREND_MODEL: "trend" in study.spec.sides,
            Feature.NO_SCHEDULE: study.setting.shape != "wide"
            and study.setting.eligible is None
            and study.design.schedule(study.cells[0]) is None,
            Feature.USE_T: covariance.use_t is not None,
        }
        features = [
            *_of_fit(study.setting, len(covariance.clusters)),
            *estimator.weights.features,
            *(feature for feature, is_asked in asked.items() if is_asked),
        ]
        return cls(type(estimator), type(covariance), features)

    @classmethod
    def of_result(cls, about: Description, feature: Feature) -> "Request":
        """Return the request for one more thing from a result, which may have been loaded."""
        features = [*_of_fit(about.setting, len(about.counts.clusters)), feature]
        return cls(named(about.method), COVARIANCES.get(about.cov_type, Jackknife), features)

    @property
    def works(self) -> bool:
        """Whether neither the estimator nor the covariance lacks anything that is asked."""
        return not self._obstacles()

    def could_use(self, other: type[Estimator]) -> bool:
        """Whether the same request would work with an estimator other than its own."""
        return other is not self.estimator and replace(self, estimator=other).works

    def require(self) -> None:
        """Stop unless the request works, with the reasons and the nearest requests that do."""
        if obstacles := self._obstacles():
            reasons = " ".join(dict.fromkeys(obstacles.values()))
            raise UnavailableError(f"{reasons} {self._advice(list(obstacles))}")

    def nearest_with(self, covariance: type[Covariance]) -> str:
        """Write the call that fits the same model with another covariance.

        It keeps the estimator if that can be done, and takes the default otherwise.
        """
        one_way = [f for f in self.features if f is not Feature.TWO_WAY_CLUSTERS]
        changed = replace(self, covariance=covariance, features=one_way)
        call = f"cov_type={covariance.name!r}"
        if not changed.works:
            call = f"{self.call}({changed._other_estimators()[0]!r}, {call})"
        return call if one_way == list(self.features) else f"With one way of clustering, {call}"

    def _obstacles(self) -> dict[Feature, str]:
        """Return a sentence for each feature that is asked and lacking."""
        method, cov_type = f"method={self.estimator.name!r}", f"cov_type={self.covariance.name!r}"
        asked = {feature: feature.value for feature in self.features}
        asked |= dict.fromkeys(self.covariance.needs(), cov_type)
        obstacles = {}
        for who, lacks in ((cov_type, self.covariance.lacks), (method, self.estimator.lacks)):
            for feature in filter(lacks.__contains__, asked):
                obstacles[feature] = f"{who} does not offer {asked[feature]}: {lacks[feature]}."
        return obstacles

    def _advice(self, lacking: Sequence[Feature]) -> str:
        """Name the smallest changes after which the request works."""
        ways = []
        if all(feature in _OPTIONAL for feature in lacking):
            ways.append(" and ".join(dict.fromkeys(_OPTIONAL[feature] for feature in lacking)))
        if covariances := self._other_covariances():
            ways.append(f"use cov_type={_either(covariances)}")
        if estimators := self._other_estimators():
            ways.append(f"use {self.call}() with method={_either(estimators)}")
        if not ways:
            default = replace(self, covariance=Jackknife, features=self._without_options())
            if methods := default._other_estimators():
                ways.append(f"use {self.call}({methods[0]!r}) with its default options")
        advice = ", or ".join(ways)
        return f"{advice[:1].upper()}{advice[1:]}." if advice else "No method offers all of that."

    def _without_options(self) -> list[Feature]:
        of_the_fit = (Feature.WEIGHTING, Feature.TRIM, Feature.NORMALIZE, Feature.USE_T)
        return [feature for feature in self.features if feature not in of_the_fit]

    def _other_estimators(self) -> list[str]:
        return [name for name, kind in self.offered.items() if replace(self, estimator=kind).works]

    def _other_covariances(self) -> list[str]:
        """List those that work, for as many treated clusters, and need no options of their own."""
        return [
            name
            for name, kind in COVARIANCES.items()
            if kind.single_treated == self.covariance.single_treated and not kind.keywords
            if replace(self, covariance=kind).works
        ]


def _of_fit(setting: Setting, ways: int) -> list[Feature]:
    """List what a fit asks for by its setting and its number of clustering variables."""
    timing = setting.timing
    asked = {
        Feature.CHANGES_ONLY: setting.shape == "wide",
        Feature.TRIPLE_DIFFERENCE: setting.eligible is not None,
        Feature.GROWTH: setting.scale == "ratio",
        Feature.NEVER_TREATED_ONLY: timing is not None and timing.control_group == "never",
        Feature.MEDIATOR_PATH: timing is not None and bool(timing.mediator_path),
        Feature.CLUSTERS: ways > 0,
        Feature.TWO_WAY_CLUSTERS: ways > 1,
    }
    return [feature for feature, is_asked in asked.items() if is_asked]


def _either(names: Iterable[str]) -> str:
    *others, last = map(repr, names)
    return f"{', '.join(others)} or {last}" if others else last
