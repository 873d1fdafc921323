"""How a result came about, so that further analyses can be run and reported in the same way."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from ..errors import MediatedDiDWarning, UnavailableError
from ..estimands.base import Estimand
from ..estimators.base import Estimator
from ..estimators.usage import LOSS_KINDS, Usage
from ..findings import Finding, warn
from ..study.study import Study
from . import combine, pooling
from .run import run
from .state import State

Step = Callable[[State], State]


@dataclass
class Memory:
    """What all the results of one fit share, so that no work and no warning comes twice."""

    warned: set[type[MediatedDiDWarning]] = field(default_factory=set)
    usage: Usage | None = None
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
    """A study with its estimator and the `estimand` that it was fitted for, or several pooled.

    `fitted` is that fit's own state, and `steps` lead from its rows to the result's. A result may
    show the estimates of a further analysis, `shown`, and have changed them by `corrections`.
    """

    source: Study | tuple["Estimation", ...]
    estimator: Estimator
    estimand: Estimand
    fitted: State
    steps: tuple[Step, ...] = ()
    shown: Estimand | None = None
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

    def usage(self, purpose: str) -> Usage:
        """Return which rows the fit used, and why it left out the others."""
        study, estimated = self.study(purpose), self.fitted.cell_numbers
        if self.memory.usage is None:
            skipped = sorted(set(range(len(study.cells))) - set(estimated))
            self.memory.usage = self.estimator.usage(study, estimated, skipped)
        return self.memory.usage

    def then(self, step: Step) -> "Estimation":
        """Add a step."""
        return replace(self, steps=(*self.steps, step))

    def with_studies(self, change: Callable[[Study], Study]) -> "Estimation":
        """Change the study, or each of the pooled ones, for a further `run`."""
        if isinstance(self.source, Study):
            return replace(self, source=change(self.source))
        return replace(self, source=tuple(each.with_studies(change) for each in self.source))

    def before_averaging(self, change: Step) -> "Estimation":
        """Have the cells changed just before they are averaged, in each of the pooled fits too."""
        source = self.source
        if not isinstance(source, Study):
            source = tuple(each.before_averaging(change) for each in source)
        steps = [
            replace(step, before=change) if isinstance(step, combine.Averaging) else step
            for step in self.steps
        ]
        return replace(self, source=source, steps=tuple(steps))

    def forgetting_analyses(self) -> "Estimation":
        """Forget the further analyses that have been run, as a changed study must."""
        return replace(self, memory=replace(self.memory, states={}))

    def run(self, estimand: Estimand, remember_as: str | None = None) -> State:
        """Run another estimand, or recall it, and take the same steps."""
        if remember_as is None:
            return _after(self.steps, self._run(estimand))
        if remember_as not in self.memory.states:
            self.memory.states[remember_as] = self._run(estimand)
        return _after(self.steps, self.memory.states[remember_as])

    def refit(self, change: Callable[[Study], Study]) -> State:
        """Return what the result shows, for a changed study."""
        return _after(self.steps, self.with_studies(change)._shown())

    def _run(self, estimand: Estimand) -> State:
        if isinstance(self.source, Study):
            state = run(self.source, self.estimator, estimand)
            losses = [finding for finding in self.fitted.findings if finding.kind in LOSS_KINDS]
            return replace(state, findings=list(dict.fromkeys([*losses, *state.findings])))
        return pooling.pool([each.run(estimand) for each in self.source])

    def _shown(self) -> State:
        if self.shown is None and not isinstance(self.source, Study):
            state = pooling.pool([_after(each.steps, each._shown()) for each in self.source])
        else:
            state = self._run(self.shown or self.estimand)
        return _after(self.corrections, state)


def _after(steps: Iterable[Step], state: State) -> State:
    for step in steps:
        state = step(state)
    return state
