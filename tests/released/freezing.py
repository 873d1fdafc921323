"""Writing down what a release gives, and comparing today's code with that."""

import json
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

import mediatedid as md

SAVED = Path(__file__).parents[1] / "results" / "saved"


def numbers_of(res):
    """Return a result's numbers in named lists, so that a correction can replace just one."""
    columns = {name: column.tolist() for name, column in res.summary_frame().items()}
    del columns["stat"]
    counts = [res.n_treated, res.n_control, res.n_clusters or 0]
    return {**columns, "counts": counts, "control_mean": [res.control_mean]}


def contents_of(res):
    """Return what a loaded result gives: its own numbers and words, and those derived from it."""
    found = {
        "class": [type(res).__name__, res.method, res.cov_type],
        "labels": [str(label) for label in res.params.index],
        "notes": [f"{note.code}: {note}" for note in res.notes],
        **numbers_of(res),
    }
    derived = {
        "covariance": lambda: res.cov_params().iloc[0],
        "influence": lambda: res.influence.iloc[-1],
        "percentiles": lambda: res.conf_int(0.1, method="percentile"),
        "cells": lambda: res.cells[["treated", "controls", "estimated"]],
        "overall": lambda: res.aggregate().summary_frame(),
        "event average": lambda: res.aggregate("event").average().summary_frame(),
        "first two periods": lambda: res.aggregate(max_e=1).summary_frame(),
        "placebos": lambda: res.placebo_test(),
        "trend": lambda: res.placebo_test(alternative="trend"),
    }
    for name, derive in derived.items():
        with suppress(AttributeError, md.MediatedDiDError):  # not every result has each
            found[name] = np.ravel(derive().to_numpy(float)).tolist()
    return found


def write(path, frozen):
    """Write named lists for each program, with one program on a line."""

    def rounded(entry):
        return float(f"{entry:.10g}") if isinstance(entry, float) else entry

    lines = [
        f"{json.dumps(name)}: "
        + json.dumps({part: list(map(rounded, entries)) for part, entries in parts.items()})
        for name, parts in frozen.items()
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def save_files(version, programs):
    """Save each program's result with and without its data, and write down what each file holds."""
    warnings.simplefilter("ignore", md.MediatedDiDWarning)
    contents = {}
    for name, program in programs.items():
        res = program()
        for remove_data, suffix in ((False, ""), (True, "_shared")):
            path = SAVED / f"v{version}_{re.sub(r'[^a-z]+', '_', name)}{suffix}.mdid"
            res.save(path, remove_data=remove_data)
            contents[path.name] = contents_of(md.load(path))
    write(SAVED / f"v{version}_expected.json", contents)


def assert_matches(found, frozen):
    """Require every frozen list. Today's code may give more."""
    for part, entries in frozen.items():
        if all(isinstance(entry, str) for entry in entries):
            assert found[part] == entries, part
        else:
            np.testing.assert_allclose(found[part], entries, rtol=1e-6, atol=1e-8, err_msg=part)
