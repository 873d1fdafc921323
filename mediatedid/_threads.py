"""Threads for array arithmetic, during which NumPy lets other threads run."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

S = TypeVar("S")
T = TypeVar("T")

_MOST = 4  # beyond this, memory sets the pace
_inside = threading.local()


def count() -> int:
    """Return how many threads to use. OMP_NUM_THREADS, which joblib sets in workers, limits it."""
    if getattr(_inside, "worker", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores or 1, _MOST, int(limit) if limit.isdigit() else _MOST), 1)


def each(function: Callable[[S], T], items: Sequence[S], fewest: int = 16) -> Iterator[T]:
    """Yield ``function(item)`` in order, from several threads if there are enough items.

    The order makes sums the same for any number of threads. Only a few results wait at a time.
    """
    threads = count() if len(items) >= fewest else 1
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(
        threads, initializer=setattr, initargs=(_inside, "worker", True)
    ) as pool:
        waiting: deque[Future[T]] = deque()
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
