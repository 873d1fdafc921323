"""How a result came about, so that further analyses can be run and reported in the same way."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from ..errors import MediatedDiDWarning, UnavailableError
from ..estimands.base import Analysis
from ..findings import Finding, warn
from ..study.study import Study
from . import combine
from .run import run
from .state import State

Step = Callable[[State], State]


@dataclass
class Memory:
    """What all the results of one fit share, so that no work and no warning comes twice."""

    warned: set[type[MediatedDiDWarning]] = field(default_factory=set)
    diagnosed: list[Finding] | None = None
    #: The states of further analyses, before any step, by name.
    states: dict[str, State] = field(default_factory=dict)

    def warn(self, findings: Iterable[Finding], state: State) -> None:
        """Raise the findings of each category that has had no warning yet."""
        fresh = [finding for finding in findings if finding.kind.category not in self.warned]
        self.warned.update(f.kind.category for f in fresh if f.kind.category is not None)
        warn(fresh, state.description.outcome, state.description.mediators)


@dataclass(frozen=True)
class Estimation:
    """A study with the analysis that it was fitted for, or several such that are pooled.

    `fitted` is that fit's own state, and `steps` lead from its rows to the result's. A result may
    show the estimates of a further analysis, `shown`, and have changed them by `corrections`.
    """

    source: Study | tuple["Estimation", ...]
    analysis: Analysis
    fitted: State
    steps: tuple[Step, ...] = ()
    shown: Analysis | None = None
    corrections: tuple[Step, ...] = ()
    memory: Memory = field(default_factory=Memory)

    @property
    def studies(self) -> list[Study]:
        """The one study, or those of the pooled fits."""
        if isinstance(self.source, Study):
            return [self.source]
        return [study for estimation in self.source for study in estimation.studies]

    def study(self, purpose: str) -> Study:
        """Return the study, for something that cannot be pooled."""
        if isinstance(self.source, Study):
            return self.source
        raise UnavailableError(
            f"{purpose} describes one data set, and this result pools several. Call it on each fit."
        )

    def then(self, step: Step) -> "Estimation":
        """Add a step."""
        return replace(self, steps=(*self.steps, step))

    def with_studies(self, change: Callable[[Study], Study]) -> "Estimation":
        """Change the study, or each of the pooled ones, for a further `run`."""
        if isinstance(self.source, Study):
            return replace(self, source=change(self.source))
        return replace(self, source=tuple(each.with_studies(change) for each in self.source))

    def run(self, analysis: Analysis, remember_as: str | None = None) -> State:
        """Run another analysis, or recall it, and take the same steps."""
        if remember_as is None:
            return _after(self.steps, self._run(analysis))
        if remember_as not in self.memory.states:
            self.memory.states[remember_as] = self._run(analysis)
        return _after(self.steps, self.memory.states[remember_as])

    def refit(self, change: Callable[[Study], Study]) -> State:
        """Return what the result shows, for a changed study."""
        return _after(self.steps, self.with_studies(change)._shown())

    def _run(self, analysis: Analysis) -> State:
        if isinstance(self.source, Study):
            return run(self.source, analysis)
        return combine.pool([each.run(analysis) for each in self.source])

    def _shown(self) -> State:
        if self.shown is None and not isinstance(self.source, Study):
            state = combine.pool([_after(each.steps, each._shown()) for each in self.source])
        else:
            state = self._run(self.shown or self.analysis)
        return _after(self.corrections, state)


def _after(steps: Iterable[Step], state: State) -> State:
    for step in steps:
        state = step(state)
    return state
