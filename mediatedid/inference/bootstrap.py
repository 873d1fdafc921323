"""The refitting bootstrap over units or clusters."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from .._parallel import Workers
from .._typing import Floats, Ints
from ..errors import EstimationError, InferenceWarning, MediatedDiDWarning
from .clusters import Blocks

#: Refits everything for each of some draws, which count each unit. A failure gives its cause.
Refit = Callable[[Sequence[Ints]], list[Floats | str]]

_DRAWS_PER_TASK = 20
_UNITS_AT_ONCE = 2**16


def bootstrap(
    refit: Refit, ids: Ints, blocks: Blocks, reps: int, seed: int, workers: Workers
) -> tuple[Floats, list[MediatedDiDWarning]]:
    """Return the successful draws, and a note on the others.

    Each draw has its own stream of random numbers, so the division of labour changes nothing.
    """
    tasks = [
        (refit, ids, blocks, seed, range(start, min(start + _DRAWS_PER_TASK, reps)))
        for start in range(0, reps, _DRAWS_PER_TASK)
    ]
    outcomes = [one for some in workers.map(_draw, tasks, len(tasks), "Bootstrap") for one in some]
    draws = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if not failures:
        return np.array(draws), []
    text = f"{reps - len(draws):,} of {reps:,} bootstrap draws failed"
    cause = failures.most_common(1)[0][0]
    if len(draws) < max(reps / 2, 2):
        raise EstimationError(f"{text}; use the jackknife or a simpler model. Most often: {cause}")
    return np.array(draws), [InferenceWarning(f"{text} and were left out. Most often: {cause}")]


def _draw(
    refit: Refit, ids: Ints, blocks: Blocks, seed: int, numbers: Sequence[int]
) -> list[Floats | str]:
    draws = []
    for number in numbers:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        drawn = np.bincount(rng.integers(blocks.count, size=blocks.count), minlength=blocks.count)
        draws.append(np.zeros(ids.max() + 1, dtype=np.int32))
        draws[-1][ids] = blocks.spread(drawn)
    step = max(_UNITS_AT_ONCE // len(ids), 1)
    return [
        own for start in range(0, len(draws), step) for own in refit(draws[start : start + step])
    ]
