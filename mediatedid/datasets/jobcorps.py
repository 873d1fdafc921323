"""The U.S. Job Corps study, which the package does not ship."""

import hashlib
import os
import warnings
from pathlib import Path

import pandas as pd

from .._arguments import optional, strict
from .._files import PathLike
from ..errors import InputError

FILE = "JC.RData"
URL = (
    "https://raw.githubusercontent.com/cran/causalweight/"
    "5dcd6d7b449480b5a893eab242f9259ca6862563/data/JC.RData"
)
SHA256 = "648193776d404c5f1a487722868bdcc4b58ae21e453ad4a066c409cfb8115e16"


@strict
def load_jobcorps(path: PathLike | None = None) -> pd.DataFrame:
    """Load the Job Corps extract that the paper analyses: 9,240 youths, 46 columns.

    The study is Schochet, Burghardt and Glazerman (2001). The extract is from the R package
    causalweight 1.1.5 by Bodory, Huber and Kueck (MIT licence). Needs the ``datasets`` extra.

    Parameters
    ----------
    path : str or path, optional
        ``JC.RData`` or its folder. By default the folder in the environment variable
        ``MEDIATEDID_DATA``; without that, the file is downloaded once to the user's cache.

    Returns
    -------
    DataFrame

    Raises
    ------
    InputError
        If the file cannot be found or fetched, or fails its checksum.

    Examples
    --------
    >>> import mediatedid as md
    >>> md.datasets.load_jobcorps("no/such/folder")
    Traceback (most recent call last):
    ...
    mediatedid.errors.InputError: There is no file ... Get JC.RData from ...
    """
    rdata = optional("rdata", "datasets")
    path = path or os.environ.get("MEDIATEDID_DATA")
    file = Path(path).expanduser() if path else _download()
    file = file / FILE if file.is_dir() else file
    if not file.is_file():
        raise _unavailable(f"There is no file {file}")
    if hashlib.sha256(file.read_bytes()).hexdigest() != SHA256:
        raise _unavailable(f"{file} fails its checksum, so it is not the published file")
    with warnings.catch_warnings():
        # The file keeps R's record of omitted rows, which rdata cannot convert and we do not need.
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        (frame,) = rdata.read_rda(file).values()
    return frame.rename(columns=str).reset_index(drop=True)


def _download() -> Path:
    pooch = optional("pooch", "datasets")
    try:
        return Path(pooch.retrieve(URL, f"sha256:{SHA256}", FILE, pooch.os_cache("mediatedid")))
    except OSError as error:
        raise _unavailable(f"The download failed ({type(error).__name__})") from error
    except ValueError as error:
        raise _unavailable("The download failed its checksum") from error


def _unavailable(cause: str) -> InputError:
    return InputError(
        f"{cause}. Get {FILE} from {URL}, then pass path= or name its folder in MEDIATEDID_DATA."
    )
