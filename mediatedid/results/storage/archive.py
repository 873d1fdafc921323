"""The saved-results format: a zip of one JSON document and NumPy arrays, with no pickle."""

import io
import math
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ... import limits
from ..._files import PathLike, write_atomically
from ..._version import __version__
from ...engine.state import State, Units
from ...errors import InputError
from ...inference.degrees import DegreesOfFreedom
from ...inference.estimates import Estimates, Influence, Tabulated
from ...inference.factor import CovarianceFactor
from ...inference.wild import InfluenceByArm, WildTests
from . import disclosure, encoding, migration, schema

#: The analysis behind a result, which decides its class together with its rows.
ResultKind = Literal["estimates", "natural", "crossfit", "controlled"]
Arrays = dict[str, Any]

FORMAT, VERSION = "mediatedid-results", 4
_DOCUMENT, _TREND = "results.json", "placebo trend"
#: Each array's dimensions: k estimates, r columns of the factor, n units, d draws, and so on.
_DIMENSIONS = {
    **dict.fromkeys(("values", "lone", "floor", "excess"), "k"),
    **dict.fromkeys(("kinds", "steps"), "r"),
    **dict.fromkeys(("ids", "replicates"), "n"),
    **dict.fromkeys(("overlaps", "profiles"), "wss"),
    **{"cov": "kk", "root": "kr", "influence": "kn", "draws": "dk", "loadings": "ks"},
    **{"limits": "kae", "pvalues": "k", "wild_mix": "km", "wild_pools": "c"},
    **{"wild_influence": "tcvg", "wild_weights": "tcg"},
}


def write(path: PathLike, kind: ResultKind, state: State, *, remove_data: bool) -> None:
    """Save a state, with or without what concerns single units."""
    arrays: Arrays = {}
    contents = _encode(disclosure.without_data(state) if remove_data else state, arrays, "")
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": kind}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, encoding.dumps(document | contents))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    write_atomically(path, buffer.getvalue())


def _encode(state: State, members: Arrays, folder: str) -> dict[str, Any]:
    """Return a state's document, and add its arrays to the archive's `members`.

    The states that it carries have their documents inside its own, and a folder for their arrays.
    """
    estimates, degrees, units = state.estimates, state.estimates.degrees, None
    arrays: Arrays = {
        "values": estimates.values,
        "lone": estimates.lone,
        "floor": estimates.floor,
        "root": estimates.factor.root,
        "kinds": estimates.factor.kinds,
        "steps": estimates.factor.steps,
        "loadings": degrees.loadings,
        "overlaps": degrees.overlaps,
        "profiles": degrees.profiles,
        "excess": degrees.excess,
        "draws": estimates.draws,
    }
    if estimates.tabulated is not None:
        arrays |= {"limits": estimates.tabulated.limits, "pvalues": estimates.tabulated.pvalues}
    if estimates.influence is not None and state.units is not None:
        used, arrays["ids"] = np.unique(state.units.ids, return_inverse=True)
        units = state.units.labels[used]
        arrays["influence"] = estimates.influence.values(estimates.factor)
        arrays["replicates"] = estimates.influence.replicates
    wild = estimates.wild and _encode_wild(estimates.wild, arrays)
    arrays = {name: array for name, array in arrays.items() if array is not None}
    members |= {folder + name: array for name, array in arrays.items()}
    return {
        **schema.STATE.write(state),
        "arrays": list(arrays),
        "df": None if np.isinf(degrees.usual) else degrees.usual,
        "joint_df": degrees.joint,
        "lost_df": degrees.lost,
        "imputations": estimates.imputations,
        "wild": wild,
        "units": schema.INDEX.write(units),
        "saved_averages": {
            by: _encode(average, members, f"{folder}{by}/")
            for by, average in state.saved_averages.items()
        },
        "trend": state.trend and _encode(state.trend, members, f"{folder}{_TREND}/"),
    }


def _encode_wild(wild: WildTests, arrays: Arrays) -> dict[str, int]:
    """Return what repeats the draws, and add the clusters' values; neither if they are removed."""
    if (by_arm := wild.by_arm) is None:
        return {}
    arrays |= {"wild_influence": by_arm.influence, "wild_weights": by_arm.weights}
    arrays |= {"wild_mix": wild.mix.toarray(), "wild_pools": wild.pools}
    return {"averaged": by_arm.averaged, "reps": by_arm.reps, "seed": by_arm.seed}


def read(path: PathLike) -> tuple[ResultKind, State]:
    """Return the kind of result and its state. Sizes are checked before any array is read."""
    with Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file if file.seekable() else io.BytesIO(file.read())) as archive:
                document = encoding.loads(archive.read(_DOCUMENT))
                if document["format"] != FORMAT:
                    raise ValueError("another format")
                if document["version"] <= VERSION:
                    return _contents(document, archive)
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


def _contents(document: Any, archive: zipfile.ZipFile) -> tuple[ResultKind, State]:
    if document["version"] >= 3:
        current = migration.from_version_3(document) if document["version"] == 3 else document
        kind, state = document["kind"], _decode(current, archive, "")
    else:
        arrays = _arrays(document, archive, "")
        kind, state = migration.upgrade(document, _estimates(document, arrays), arrays.get("ids"))
    return schema.RESULT_KIND.read(kind), _checked(state)


def _decode(document: Any, archive: zipfile.ZipFile, folder: str) -> State:
    """Rebuild the state whose arrays are in a folder, with the states that it carries."""
    arrays, trend = _arrays(document, archive, folder), document["trend"]
    return State(
        _estimates(document, arrays),
        units=Units(schema.INDEX.read(document["units"]), arrays["ids"])
        if "ids" in arrays
        else None,
        saved_averages={
            by: _checked(_decode(average, archive, f"{folder}{by}/"))
            for by, average in document["saved_averages"].items()
        },
        trend=trend and _checked(_decode(trend, archive, f"{folder}{_TREND}/")),
        **schema.STATE.arguments(document),
    )


def _estimates(document: Any, arrays: Arrays) -> Estimates:
    df = np.inf if document["df"] is None else document["df"]
    influence = (
        Influence(arrays["influence"], arrays.get("replicates")) if "ids" in arrays else None
    )
    if "cov" in arrays:  # format version 1
        estimates = Estimates.of(arrays["values"], arrays["cov"], df)
        return replace(estimates, influence=influence, draws=arrays.get("draws"))
    degrees = DegreesOfFreedom(
        df,
        document["joint_df"],
        arrays.get("loadings"),
        arrays.get("overlaps"),
        arrays.get("profiles"),
        arrays.get("excess"),
        document["lost_df"],
    )
    return Estimates(
        arrays["values"],
        CovarianceFactor(arrays["root"], arrays["kinds"], arrays["steps"]),
        degrees,
        arrays["lone"],
        arrays["floor"],
        influence,
        arrays.get("draws"),
        document["imputations"],
        Tabulated(arrays["limits"], arrays.get("pvalues")) if "limits" in arrays else None,
        _decode_wild(document.get("wild"), arrays),
    )


def _decode_wild(saved: Any, arrays: Arrays) -> WildTests | None:
    from scipy.sparse import csr_array

    if not saved:
        return None if saved is None else WildTests()
    options = saved["averaged"], saved["reps"], saved["seed"]
    by_arm = InfluenceByArm(arrays["wild_influence"], arrays["wild_weights"], *options)
    limits.DRAWS.check(by_arm.reps, "The file's wild bootstrap")
    size = by_arm.reps * (by_arm.weights.shape[-1] + 40.0 * len(arrays["wild_mix"]))
    limits.check_memory(size, "The file's wild draws", ["fit again with lower reps="])
    if arrays["wild_mix"].shape[1] != len(by_arm.is_size):
        raise ValueError("the wild bootstrap's arrays do not fit each other")
    return WildTests(by_arm, csr_array(arrays["wild_mix"]), arrays["wild_pools"])


def _checked(state: State) -> State:
    rows = 1 if state.rows is None else len(state.rows)
    if rows * sum(map(len, state.columns.values())) != len(state.estimates.values):
        raise ValueError("the labels do not match the estimates")
    if (units := state.units) and not 0 <= units.ids.min() <= units.ids.max() < len(units.labels):
        raise ValueError("unknown units")
    return state


def _arrays(document: Any, archive: zipfile.ZipFile, folder: str) -> Arrays:
    """Read a state's arrays, once their dimensions are known to agree."""
    sizes: dict[str, int] = {}
    for name in document["arrays"]:
        shape, letters = _shape(archive, f"{folder}{name}.npy"), _DIMENSIONS[name]
        agreed = tuple(sizes.setdefault(letter, size) for letter, size in zip(letters, shape))
        if len(shape) != len(letters) or agreed != shape:
            raise ValueError(f"{name} has the shape {shape}, which does not fit the other arrays")
    arrays = {}
    for name in document["arrays"]:
        with archive.open(f"{folder}{name}.npy") as member:
            arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays


def _shape(archive: zipfile.ZipFile, name: str) -> tuple[int, ...]:
    """Read an array's shape from its header, which must agree with the member's size."""
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        size = member.tell() + math.prod(shape) * dtype.itemsize
    if dtype.kind not in "fiu" or size != archive.getinfo(name).file_size:
        raise ValueError(f"{name} is not the array that it claims to be")
    return shape
