"""Long work: joblib for the scheduling, tqdm for the progress bar."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from ._arguments import whole_number
from .errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    """How many processes to use, and whether to show progress.

    With ``n_jobs=None`` the active ``joblib.parallel_config`` decides, so a Dask backend works.
    With ``progress=None`` a bar appears on a terminal once the work has taken two seconds.
    """

    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or not self.n_jobs):
            raise InputError(
                f"n_jobs must be a number of processes, or -1 for all cores, not {self.n_jobs!r}."
            )

    def map(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], total: int, title: str
    ) -> Iterator[T]:
        """Yield ``function(*task)`` for each task, in order."""
        from joblib import Parallel, delayed
        from tqdm import tqdm

        run = Parallel(n_jobs=self.n_jobs, return_as="generator")
        yield from tqdm(
            run(delayed(function)(*task) for task in tasks),
            total=total,
            desc=title,
            disable=None if self.progress is None else not self.progress,
            delay=0 if self.progress else 2,
        )


def fixed_seed(seed: int | np.random.Generator | None) -> int:
    """Turn any seed into an integer, so that the same draws can be made again later."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return whole_number("seed", seed, 0)
