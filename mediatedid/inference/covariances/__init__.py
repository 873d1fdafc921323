"""One class for each ``cov_type``. To add one, write its file and list it at the foot of this."""

from string import Formatter
from typing import get_args

from ..influence import Linearization
from .base import Covariance
from .bootstrap import Bootstrap
from .clustered import Eif, Jackknife, Sandwich
from .conley_taber import ConleyTaber
from .wild import Wild

__all__ = ["COVARIANCES", "ConleyTaber", "Covariance", "Eif", "Jackknife", "Wild", "register"]

#: The covariances by name, with the default first.
COVARIANCES: dict[str, type[Covariance]] = {}


def register(kind: type[Covariance]) -> None:
    """Offer a covariance as a ``cov_type``, provided that it says what it is.

    It must have words of its own, and may not derive from another ``cov_type``, whose rules it
    would then follow unseen.
    """
    missing = [
        name for name in ("name", "title", "note", "linearization") if name not in vars(kind)
    ]
    if missing := [*missing, *sorted(kind.__abstractmethods__)]:
        raise TypeError(f"The covariance {kind.__name__} must define {', '.join(missing)}.")
    if kind.linearization not in get_args(Linearization):
        raise TypeError(f"A linearization is one of {get_args(Linearization)}.")
    if unknown := {field for _, field, _, _ in Formatter().parse(kind.note) if field} - {
        *kind.keywords
    }:
        raise TypeError(
            f"The note of {kind.__name__} quotes {sorted(unknown)}, which are no keywords."
        )
    if any(parent in COVARIANCES.values() for parent in kind.__mro__[1:]):
        raise TypeError(f"Derive {kind.__name__} from Covariance, and not from another cov_type.")
    if COVARIANCES.setdefault(kind.name, kind) is not kind:
        raise TypeError(f"There is a covariance named {kind.name!r} already.")


for _kind in (Jackknife, Sandwich, Eif, Bootstrap, Wild, ConleyTaber):
    register(_kind)
