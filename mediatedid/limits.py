"""The largest jobs that are taken on. A larger one is refused before any of it is done.

The limits lie well above what studies need. They are there for slips, such as a zero too many.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .errors import EstimationError


class Limit(NamedTuple):
    """The `most` of something, named in the plural, and what would make a job smaller."""

    noun: str
    most: int
    remedy: str

    def check(self, count: int, source: str) -> int:
        """Return a count that `source` asks for, unless it is too large."""
        if count > self.most:
            raise EstimationError(
                f"{source} asks for {count:,} {self.noun}, and the limit is {self.most:,}. "
                f"{self.remedy}"
            )
        return count


DRAWS = Limit("draws", 10_000_000, "Lower reps=; 9,999 are plenty.")
REFITS = Limit("refits", 100_000, "Lower reps=, or use the default cov_type.")
SPLITS = Limit("sample splits", 1_000, "Lower repeats=; 100 are plenty.")
FORMULAS = Limit("fits", 10_000, "Fit fewer outcomes or mediators at a time.")
DIGITS = Limit("decimal places", 100, "Lower digits=.")
COLUMNS = Limit("columns", 5_000, "Use fewer terms or coarser categories, or fewer periods.")
_SURELY_AVAILABLE = 2**28


def memory() -> float:
    """Return the bytes of this machine, or of the container if that has fewer."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError):  # the file holds "max" if there is no limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        if (allowed := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(allowed)
    return min(limits)


def check_memory(size: float, what: str, remedies: Sequence[str]) -> None:
    """Stop if some things, named in the plural, need more bytes than there are."""
    if size >= _SURELY_AVAILABLE and size >= (available := memory()):
        raise EstimationError(
            f"{what} need about {size / 2**30:,.1f} GiB of memory, and there are "
            f"{available / 2**30:,.1f}. You can {', or '.join(remedies)}."
        )
