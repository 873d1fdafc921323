"""Time this package beside statsmodels by hand and its peers, from formula to standard errors.

Rivals take turns, and each keeps its best time, so a noisy machine favours none of them.
"""

import argparse
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import mediatedid as md

from . import designs, peers
from .montecarlo import show

COVARIATES = " + ".join(f"x{j}" for j in range(10))


def race(title, jobs, rounds):
    """Print each job's best time, and its ratio to the first job's."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    table = pd.Series(best).rename_axis("job").to_frame("seconds")
    show(title, table.assign(ratio=table["seconds"] / table["seconds"].iloc[0]))
    sys.stdout.flush()


def register(n):
    return designs.register(np.random.default_rng(0), n)


def ours(data, extra="", **options):
    return md.MediatedDiD.from_formula(f"dY ~ G*M*({COVARIATES}){extra}", data).fit(**options).bse


def by_hand(data, extra=""):
    sides = (f"G*M*({COVARIATES})", f"M*({COVARIATES})", COVARIATES)
    return peers.by_hand(data, *(side + extra for side in sides))


def two_periods():
    for n, rounds in ((10_000, 10), (1_000_000, 3)):
        data = register(n)
        jobs = {
            "mediatedid": lambda data=data: ours(data),
            "statsmodels by hand": lambda data=data: by_hand(data),
            "drdid, total only": lambda data=data: peers.drdid_total(data, COVARIATES),
            "moderndid, total only": lambda data=data: peers.moderndid_total(data, COVARIATES),
        }
        race(f"{n:,} rows", jobs, rounds)


def text_covariate():
    data, extra = register(1_000_000), " + region"
    jobs = {"mediatedid": lambda: ours(data, extra), "by hand": lambda: by_hand(data, extra)}
    race("1,000,000 rows with a 50-level text covariate", jobs, 1)


def scaling():
    small, large = (register(n).drop(columns="region") for n in (1_000_000, 10_000_000))
    race("Rows", {"1,000,000": lambda: ours(small), "10,000,000": lambda: ours(large)}, 5)
    peaks = {}
    for data in (small, large):
        tracemalloc.start()
        ours(data)
        peaks[f"{len(data):,}"] = tracemalloc.get_traced_memory()[1] / data.memory_usage().sum()
        tracemalloc.stop()
    show("Peak extra memory", pd.Series(peaks).rename_axis("rows").to_frame("times the columns"))


def clusters():
    samples = {count: register(5 * count) for count in (10_000, 100_000)}
    jobs = {
        f"{count:,} clusters": lambda data=data: ours(data, cluster=data.index // 5)
        for count, data in samples.items()
    }
    race("The cluster jackknife, five units a cluster", jobs, 3)


def staggered():
    panel = md.datasets.simulate_staggered(100_000, 10, seed=0)
    others = np.random.default_rng(0).standard_normal((4, 100_000))
    panel = panel.assign(**{f"z{j}": column[panel["id"]] for j, column in enumerate(others)})
    for covariates in (["x"], ["x", "z0", "z1", "z2", "z3"]):
        formula = " + ".join(["Y ~ G + M", *covariates])

        def fit(panel, _, formula=formula):
            return md.StaggeredMediatedDiD.from_panel(formula, panel, "id", "t").fit().bse

        rivals = {
            "mediatedid": fit,
            "diff-diff, total only": peers.diff_diff_staggered,
            "csdid, total only": peers.csdid_staggered,
            "moderndid, total only": peers.moderndid_staggered,
        }
        jobs = {name: lambda run=run, x=covariates: run(panel, x) for name, run in rivals.items()}
        race(f"Staggered, 100,000 units by 10 periods: {formula}", jobs, 4)


def curve():
    jc = md.datasets.load_jobcorps()
    change = np.log1p(jc["earny2"]) - np.log1p(jc["mwearn"])
    data = jc.assign(G=jc["trainy1"], M=jc["pworky2"] / 100, dY=change)

    def model():
        return md.MediatedDiD.from_formula("dY ~ G*M*(female + age + educ + black)", data)

    jobs = {
        "natural effects": lambda: model().fit().bse,
        "50-point curve": lambda: model().fit_controlled(np.linspace(0, 1, 50)).bse,
    }
    race("Job Corps", jobs, 20)


def imports():
    jobs = {
        name: lambda name=name: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)
        for name in ("mediatedid", "statsmodels.api")
    }
    race("Import, with the interpreter's start", jobs, 5)


PARTS = (two_periods, text_covariate, scaling, clusters, staggered, curve, imports)

if __name__ == "__main__":
    names = [part.__name__ for part in PARTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        PARTS[names.index(name)]()
