"""The saved-results format: a zip of one JSON document and NumPy arrays, with no pickle."""

import io
import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._files import PathLike, write_atomically
from .._version import __version__
from ..columns.values import plain
from ..errors import InputError
from ..inference.estimates import Estimates
from .state import Description, State

FORMAT, VERSION = "mediatedid-results", 1
_DOCUMENT = "results.json"


def write(path: PathLike, kind: str, state: State) -> None:
    """Save a state."""
    estimates = state.estimates
    arrays = {name: getattr(estimates, name) for name in ("values", "cov", "influence", "draws")}
    arrays = {name: a for name, a in {**arrays, "ids": state.ids}.items() if a is not None}
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "kind": kind,
        "df": None if np.isinf(estimates.df) else estimates.df,
        "arrays": list(arrays),
        "description": asdict(state.description),
        "details": state.details,
        "labels": {name: _encode(index) for name, index in state.labels.items()},
    }
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, json.dumps(document))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def read(path: PathLike) -> tuple[str, State]:
    """Return the kind of result and its state."""
    content = Path(path).expanduser().read_bytes()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] != FORMAT:
                raise ValueError("another format")
            if document["version"] <= VERSION:
                return document["kind"], _state(document, archive)
    except Exception as error:  # zip, zlib, JSON and NumPy each fail in their own way
        raise damaged(path, error) from error
    raise InputError(
        f"{path} has format version {document['version']}, newer than the version {VERSION} that "
        f"mediatedid {__version__} reads. Upgrade mediatedid."
    )


def damaged(path: PathLike, cause: Exception) -> InputError:
    """Explain that a file cannot be used."""
    return InputError(
        f"{path} is damaged or was not written by save() ({type(cause).__name__}: {cause}). "
        "Restore it from a copy, or fit and save again."
    )


def _state(document: Any, archive: zipfile.ZipFile) -> State:
    arrays = {
        name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
        for name in document["arrays"]
    }
    ids = arrays.pop("ids", None)
    return State(
        Estimates(df=np.inf if document["df"] is None else document["df"], **arrays),
        Description(**document["description"]),
        {name: _decode(levels) for name, levels in document["labels"].items()},
        ids,
        document["details"],
    )


def _scalar(label: Any) -> Any:
    label = plain(label)
    return label if label is None or isinstance(label, str | int | float) else str(label)


def _encode(index: pd.Index) -> list[dict[str, Any]]:
    levels = []
    for place, name in enumerate(index.names):
        level = pd.Index(np.asarray(index.get_level_values(place), dtype=object).tolist())
        typed = level.dtype.kind in "biufMm" or isinstance(level.dtype, pd.PeriodDtype)
        dtype = str(level.dtype) if typed else None
        levels.append({"name": _scalar(name), "dtype": dtype, "values": list(map(_scalar, level))})
    return levels


def _decode(levels: Any) -> pd.Index:
    parts = [
        pd.Index(level["values"], dtype=level["dtype"], name=level["name"]) for level in levels
    ]
    return parts[0] if len(parts) == 1 else pd.MultiIndex.from_arrays(parts)
