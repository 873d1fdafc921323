"""The words for how a result was estimated, and the notes under a table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from ..errors import counted
from ..estimators import named
from ..findings import Finding
from ..inference.covariances import COVARIANCES
from .cells import plain_text
from .options import Style
from .protocol import Narrowing, Presentation
from .words import Words

#: Under so many degrees of freedom, a reader needs them to make sense of the stars.
_FEW = 30
#: A note with more counts than this gives only their range.
_MOST_LISTED = 12


def method(facts: Presentation) -> str:
    """Name a result's estimator."""
    if facts.foreign:
        return facts.method
    if facts.outcome_model_alone == "everywhere":
        return "Outcome model"
    return named(facts.method).title or facts.method.capitalize()


def covariance(facts: Presentation) -> str:
    """Name a result's way of inference."""
    if facts.foreign:
        return facts.cov_type
    kind = COVARIANCES.get(facts.cov_type)
    return facts.cov_type.capitalize() if kind is None else kind.title


def errors(facts: Presentation) -> str:
    """Name the standard errors that a table prints, which need not be what its tests rest on."""
    kind = None if facts.foreign else COVARIANCES.get(facts.cov_type)
    return (kind and kind.errors_title) or covariance(facts)


def has_own_tests(facts: Presentation) -> bool:
    """Whether p-values and intervals come from the covariance's own tests, and not from t."""
    kind = None if facts.foreign else COVARIANCES.get(facts.cov_type)
    return kind is not None and kind.splits_arms


def has_independent_units(facts: Presentation) -> bool:
    """Whether one of our covariances is known to take units as independent, but for clusters."""
    kind = None if facts.foreign else COVARIANCES.get(facts.cov_type)
    return kind is not None and kind.assumes_independence


def cluster(facts: Presentation, words: Words) -> str:
    """Name a result's clusters."""
    return " and ".join(plain_text(words(name)) for name in facts.clusters)


def span(numbers: Iterable[float]) -> str:
    """Write the range of some degrees of freedom or counts, or one number if they agree."""
    ordered = sorted(map(float, numbers))
    ends = dict.fromkeys(round(end, 1) for end in (ordered[0], ordered[-1]))
    return " to ".join("normal" if math.isinf(end) else f"{end:,.10g}" for end in ends)


def brackets(results: Sequence[Presentation], style: Style, words: Words) -> list[str]:
    """Return the note on what stands under the estimates, with what all the results share."""
    kinds = {"" if facts.foreign else errors(facts) for facts in results}
    clusters = {cluster(facts, words) for facts in results}
    return style.explanation(*(said.pop() if len(said) == 1 else "" for said in (kinds, clusters)))


def few_clusters(results: Sequence[Presentation]) -> list[str]:
    """Return the degrees of freedom and the treated clusters, where clusters or units are few."""
    degrees = [
        facts.fewest_df
        for facts in results
        if facts.fewest_df < _FEW and not has_own_tests(facts)
        if facts.clusters
        or (facts.n_treated or 0) < _FEW
        or not (facts.foreign or has_independent_units(facts))
    ]
    treated = [count for facts in results for count in facts.treated_clusters]
    if degrees:
        note = f"Tests and intervals use t with as few as {span([min(degrees)])} degrees of freedom"
        return [f"{note}; treated clusters: {span(treated)}." if treated else f"{note}."]
    if treated and any(map(has_own_tests, results)):
        return [f"Treated clusters: {span(treated)}."]
    return []


def caveats(facts: Presentation, words: Words, *, first_stage: bool) -> Iterator[str]:
    """Yield what a reader must know about one result and, if it is shown, its `first_stage`."""
    if first_stage and facts.in_levels:
        names = " and ".join(plain_text(words(name)) for name in facts.in_levels)
        yield f"The first stage of {names} is a gap in levels, not a difference-in-differences."
    if facts.frozen:
        names = " and ".join(plain_text(words(name)) for name in facts.frozen)
        yield (
            f"The regression controls for each unit's first value of {names} in every period, and "
            f"not for the current value, as diff({facts.frozen[0]}) would."
        )
    if facts.eligible is not None:
        name = plain_text(words(facts.eligible))
        yield f"Effects are triple differences, with eligibility given by {name}."
    if facts.scale == "ratio":
        yield "Without treatment, the groups' means are taken to grow at the same rate."
    if facts.percent:
        yield "Effects are percentages of the treated's mean outcome without treatment."
    if facts.reliability is not None:
        yield f"Estimates are corrected for a mediator of reliability {facts.reliability:g}."
    if facts.noise_variance is not None:
        yield (
            "Estimates are corrected for noise of variance "
            f"{facts.noise_variance:g} in each measurement of the mediator."
        )
    estimator = named(facts.method)
    if estimator.staggered_note and facts.control_group and not facts.has_one_cohort:
        yield estimator.staggered_note
    if not facts.foreign and (kind := COVARIANCES.get(facts.cov_type)) and kind.note:
        yield kind.note.format(**facts.cov_options)
    elif facts.cov_options:  # a saved result, whose covariance is not registered here
        options = ", ".join(f"{name} = {value}" for name, value in facts.cov_options.items())
        yield f"The standard errors have {options}."
    if facts.outcome_model_alone != "nowhere":
        where = "As" if facts.outcome_model_alone == "everywhere" else "Where"
        how = "" if estimator.fallback is None else f", {estimator.fallback}"
        yield f"{where} the treated are few, the outcome model is used alone{how}."
    if facts.cells_rebalanced:
        some = f"{facts.cells_rebalanced:,} of {facts.cells:,} comparisons"
        where = f" in {some}" if facts.cells_rebalanced < facts.cells else ""
        yield (
            f"Balancing weights are used{where}, since the propensity score did not balance the "
            "groups."
        )
    if len(ways := facts.clusters_by_way) > 1:
        yield f"The two ways have {ways[0]:,} and {ways[1]:,} clusters."
    if facts.narrowing:
        yield f"Averages hold {narrowing_text(facts.narrowing)}; counts are of the whole fit."
    if facts.cells_skipped:
        cells = counted(facts.cells_skipped, "cohort-by-period cell")
        share = f", with {facts.share_skipped:.0%} of the treated observations"
        share = share if facts.share_skipped >= 0.005 else ""
        yield f"Averages leave out {cells} that could not be estimated{share}."
    if facts.sized_by_rows:
        yield "Averages count each cohort and period by the weight of its treated observations."
    yield from treated_behind(facts)
    yield from _problems(facts.findings(), words)


def treated_behind(facts: Presentation) -> Iterator[str]:
    """Count the treated at each event time, and those that skipped cells took away."""
    if not (counts := facts.treated_by_event):
        return
    noun = "units" if facts.nobs_label == "Units" else "observations"
    runs = [list(times) for _, times in groupby(counts, key=lambda time: counts[time][0])]
    if len(runs) == 1:
        yield f"Each event time has {counts[runs[0][0]][0]:,} treated {noun}."
    elif len(runs) <= _MOST_LISTED:
        each = (f"{counts[times[0]][0]:,} at {_times(times)}" for times in runs)
        yield f"Treated {noun} by event time: {'; '.join(each)}."
    else:
        least, most = (end(counts, key=lambda time: counts[time][0]) for end in (min, max))
        yield (
            f"The treated {noun} range from {counts[least][0]:,} at event time {_times([least])} "
            f"to {counts[most][0]:,} at {_times([most])}."
        )
    if lost := sorted((time for time in counts if counts[time][1]), key=lambda t: -counts[t][1]):
        each = (f"{counts[time][1]:,} at {_times([time])}" for time in sorted(lost[:_MOST_LISTED]))
        more = ", and fewer at others" if len(lost) > _MOST_LISTED else ""
        yield f"Treated {noun} lost to skipped cells, by event time: {'; '.join(each)}{more}."


def _times(times: Sequence[float]) -> str:
    ends = dict.fromkeys(f"{time:g}" for time in (times[0], times[-1]))
    return " to ".join(ends).replace("-", "−")


def narrowing_text(narrowing: Narrowing) -> str:
    """Say which cohorts and event times a narrowed average holds."""
    first, last = narrowing.first_event_time, narrowing.last_event_time
    times = f"event time {first:g}" if first == last else f"event times {first:g} to {last:g}"
    return f"{narrowing.cohorts_used} of {counted(narrowing.cohorts, 'cohort')}, at {times}"


def _problems(findings: Sequence[Finding], words: Words) -> Iterator[str]:
    """Yield a sentence for each kind of finding, with its places if they are few."""
    places: dict[str, dict[str, None]] = {}
    for finding in findings:
        places.setdefault(finding.kind.title, {})[words.within(finding.where)] = None
    for title, where in places.items():
        located = f" (in {'; '.join(where)})" if all(where) and len(where) <= 3 else ""
        yield f"Diagnostic checks found {title}{located}."
