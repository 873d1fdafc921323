"""Checks on keywords, options and optional dependencies."""

import difflib
import functools
import importlib
import inspect
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from types import ModuleType, UnionType
from typing import Any, Literal, ParamSpec, TypeVar, Union, cast, get_args, get_origin

import numpy as np

from .errors import InputError, KeywordError, MediatedDiDError

P = ParamSpec("P")
T = TypeVar("T")

_OF_THE_MODEL = ("weights", "subset", "missing", "link", "control_group", "anticipation")


def suggestion(name: object, candidates: Iterable[object]) -> str:
    """Return " Did you mean ...?" if a candidate is close to the name."""
    folded = {str(candidate).casefold(): candidate for candidate in candidates}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def check_keywords(given: Iterable[str], valid: Collection[str], owner: str) -> None:
    """Refuse a keyword that is not among the valid ones."""
    for name in given:
        if name not in valid:
            misplaced = owner.startswith("fit") and name in _OF_THE_MODEL
            hint = " Give it where you build the model." if misplaced else suggestion(name, valid)
            raise KeywordError(
                f"{owner} has no keyword {name!r}.{hint} "
                f"Valid keywords: {', '.join(valid) or 'none'}."
            )


def strict(function: Callable[P, T]) -> Callable[P, T]:
    """Hold a public function's arguments to its signature, and answer with our own errors.

    An unknown keyword is refused, and so is a switch that is neither True nor False. Any other
    argument that does not fit its annotation is left to the function, which may take it or know
    a better message. If that ends in another library's error, the argument is named instead.
    """
    signature = inspect.signature(function)
    parameters = [p for name, p in signature.parameters.items() if name not in ("self", "cls")]
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    valid = [parameter.name for parameter in parameters]
    switches = [p.name for p in parameters if p.annotation in (bool, bool | None)]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if not takes_any:
            check_keywords(kwargs, valid, f"{function.__name__}()")
        for name in switches:
            given = kwargs.get(name)
            if given is not None and not (
                isinstance(given, Integral | np.bool_) and given in (0, 1)
            ):
                raise InputError(f"{name} takes True or False, not {reprlib.repr(given)}.")
        try:
            return function(*args, **kwargs)
        except MediatedDiDError:
            raise
        except (TypeError, ValueError, AttributeError, LookupError) as error:
            for name, value in signature.bind(*args, **kwargs).arguments.items():
                annotation = signature.parameters[name].annotation
                if name in valid and not (_fits(value, annotation) and _can_draw(name, value)):
                    raise InputError(
                        f"{function.__name__}() cannot take {name}={reprlib.repr(value)}. Its "
                        "help says what that takes."
                    ) from error
            raise

    return checked


def _can_draw(name: str, value: Any) -> bool:
    """Whether matplotlib takes an argument that is for it, whose type no signature can name."""
    if value is None or name not in ("ax", "color", "colors"):
        return True
    if name == "ax":
        return all(hasattr(each, "spines") for each in np.ravel(np.array(value, dtype=object)))
    is_color_like = optional("matplotlib.colors", "plot").is_color_like
    colors = value if name == "colors" and isinstance(value, Iterable) else [value]
    return all(color is None or is_color_like(color) for color in colors)


def _fits(value: object, annotation: Any) -> bool:
    """Whether a value has an annotated type, as far as that can be told at run time."""
    origin, options = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return any(_fits(value, option) for option in options)
    if origin is Literal:
        return isinstance(value, tuple(map(type, options)))  # `choice` knows the valid values
    kind = {int: Integral, float: Real, Sequence: Collection}.get(origin or annotation)
    kind = kind or origin or annotation
    if annotation in (Any, inspect.Parameter.empty) or not isinstance(kind, type):
        return True
    if not isinstance(value, kind):
        return False
    if isinstance(value, Mapping) and origin is Mapping:
        return all(_fits(entry, options[1]) for entry in value.values())
    if isinstance(value, Collection) and origin in (Sequence, Iterable):
        return all(_fits(entry, options[0]) for entry in value)
    return True


def choice(name: str, value: T, valid: Collection[object]) -> T:
    """Return the value if it is one of the valid options."""
    given = bool(value) if isinstance(value, np.bool_) else value
    if not any(isinstance(given, type(option)) and given == option for option in valid):
        raise InputError(f"{name}={value!r} is not one of {', '.join(map(repr, valid))}.")
    return cast(T, given)


def whole_number(name: str, value: Any, least: int) -> int:
    """Return the value as an int no smaller than `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def fraction(name: str, value: Any, *, zero: bool = False) -> float:
    """Return the value as a float below 1 and above 0 (or at 0, if allowed)."""
    if not isinstance(value, Real) or not (0 < float(value) < 1 or (zero and value == 0)):
        raise InputError(f"{name} must be a number between 0 and 1, not {value!r}.")
    return float(value)


def optional(module: str, extra: str) -> ModuleType:
    """Import a module that one of the extras provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, from the {extra!r} extra. "
            f'Run: pip install "mediatedid[{extra}]" (in a source folder: pip install ".[{extra}]")'
        ) from error
