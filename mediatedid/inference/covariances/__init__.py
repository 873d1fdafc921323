"""One class for each ``cov_type``. To add one, write its file and list it at the foot of this."""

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

    It must have words of its own, or tables would pass it off as the class that it derives from.
    """
    missing = [name for name in ("name", "title", "note") if name not in vars(kind)]
    missing += [] if hasattr(kind, "linearization") else ["linearization"]
    if missing := [*missing, *sorted(kind.__abstractmethods__)]:
        raise TypeError(f"The covariance {kind.__name__} must define {', '.join(missing)}.")
    if COVARIANCES.setdefault(kind.name, kind) is not kind:
        raise TypeError(f"There is a covariance named {kind.name!r} already.")


for _kind in (Jackknife, Sandwich, Eif, Bootstrap, Wild, ConleyTaber):
    register(_kind)
