"""Every keyword of every public call, given nonsense, raises one of our own errors."""

import inspect
from functools import cache, partial

import matplotlib.pyplot as plt
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import mediatedid as md

pytestmark = pytest.mark.filterwarnings("ignore::mediatedid.MediatedDiDWarning")
TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD


class Thing:
    pass


NONSENSE = {
    "a word": "bogus",
    "a list": ["bogus", -2.5],
    "a dict": {-1: Thing()},
    "a thing": Thing(),
}
NONSENSE |= {"a number": -2.5}
#: Free text and labels, for which some of that is no nonsense.
TEXT = {"caption", "label", "title", "notes", "model_names", "never"}
SENSE = {("labels", "a dict"), ("min_e", "a number"), ("max_e", "a number")}


@cache
def panel():
    return md.datasets.simulate_staggered(200, 4, seed=1).eval("Y = Y + 20").eval("old = x > 0")


@cache
def survey():
    return md.datasets.simulate_cross_sections(200, 3, seed=1)


@cache
def wide():
    return md.datasets.simulate(200, seed=1).eval("old = x1 > 0")


def build(kind, name, **given):
    long = {"formula": "Y ~ G + diff(M) + x", "data": panel(), "unit": "id", "time": "t"}
    rows = {"formula": "Y ~ first + M", "data": survey(), "time": "t", "treatment": "first"}
    usual = {"from_formula": {"formula": "dY ~ G + M + x1", "data": wide()}, "from_panel": long}
    usual = usual.get(name, rows)
    if kind is TWO and name != "from_formula":
        data = usual["data"].query("t <= 2").eval("first = 1 * (first == 2)")
        usual = {**usual, "data": data}
    return partial(getattr(kind, name), **usual, **given)


@cache
def objects():
    model, staggered = build(TWO, "from_formula")(), build(STAGGERED, "from_panel")()
    res, cells = model.fit(by="old"), staggered.fit()
    return {
        "model": model,
        "panel model": staggered,
        "effects": res,
        "cells": cells,
        "event study": cells.aggregate("event"),
        "twfe": staggered.fit("twfe"),
        "curve": model.fit_controlled([0.0, 1.0]),
        "table": res.table(),
        "summary": res.summary(),
        "diagnosis": res.diagnose(),
        "descriptives": res.describe(),
        "sensitivity": cells.sensitivity(),
        "bounds": cells.pretrend_bounds(1),
        "refits": model.fit(cluster=wide().index % 6).leave_one_out(),
    }


def calls():
    """Yield a name and a working call, once for each public function."""
    for kind in (TWO, STAGGERED):
        for name in (name for name in dir(kind) if name.startswith("from_")):
            yield f"{kind.__name__}.{name}", build(kind, name)
    needed = {
        "fit_crossfit": {"regressor": LinearRegression(), "classifier": LogisticRegression()},
        "t_test": {"r_matrix": "b0 = 0"},
        "wald_test": {"r_matrix": "b0 = 0"},
        "save": {"path": "saved.mdid"},
    }
    seen = set()
    for owner, thing in objects().items():
        for name, function in inspect.getmembers(type(thing), inspect.isfunction):
            if name.startswith("_") or function in seen or "statsmodels" in function.__module__:
                continue
            if owner == "model" and name.startswith("plot"):  # those need periods
                continue
            seen.add(function)
            yield f"{owner}.{name}", partial(getattr(thing, name), **needed.get(name, {}))
    yield "summary_col", partial(md.summary_col, results=[objects()["cells"]])
    yield "plot_results", partial(md.plot_results, results=[objects()["cells"]])
    yield "pool", md.pool
    for name in (name for name in dir(md.datasets) if name.startswith("simulate")):
        yield name, partial(getattr(md.datasets, name), n=50)


def keywords(call):
    parameters = inspect.signature(call).parameters.values()
    return [p.name for p in parameters if p.kind is not p.VAR_KEYWORD and p.name != "path"]


def test_nonsense_is_refused_by_our_own_errors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    faults, tried = [], 0
    for name, call in calls():
        for keyword in keywords(call):
            for kind, value in NONSENSE.items():
                tried += 1
                try:
                    call(**{keyword: value})
                    outcome = "" if keyword in TEXT or (keyword, kind) in SENSE else "taken"
                except md.MediatedDiDError:
                    outcome = ""
                except Exception as error:
                    outcome = repr(error)[:80]
                plt.close("all")
                if outcome:
                    faults.append(f"{name}({keyword}={kind}): {outcome}")
    assert tried > 1000
    assert not faults, "\n".join(faults)
