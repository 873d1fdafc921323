"""Opening saved results."""

from .._files import PathLike
from . import storage
from .base import Results
from .controlled import ControlledResults
from .natural import CrossFitResults, NaturalResults
from .staggered import AggregateResults, StaggeredResults

_CLASSES = (
    Results,
    NaturalResults,
    CrossFitResults,
    ControlledResults,
    StaggeredResults,
    AggregateResults,
)


def load(path: PathLike) -> Results:
    """Open a file written by ``save``. No code in the file is ever run.

    Estimates, tests, summaries, tables, plots and aggregates come back the same. What needs the
    data (``diagnose``, ``sensitivity``, ``working_models``, ``folds``) needs a new fit.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    Results
        Of the class that was saved.

    Raises
    ------
    InputError
        If the file is damaged, or has a newer format than this version reads.

    Examples
    --------
    >>> import tempfile
    >>> import mediatedid as md
    >>> res = md.MediatedDiD.from_formula("dY ~ G + M", md.datasets.simulate(500, seed=1)).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(f"{folder}/effects.mdid")
    ...     md.load(f"{folder}/effects.mdid").to_latex() == res.to_latex()
    True
    """
    kind, state = storage.read(path)
    try:
        return {cls._kind: cls for cls in _CLASSES}[kind](state)
    except (KeyError, ValueError, IndexError, TypeError) as error:
        raise storage.damaged(path, error) from error
