"""The Monte Carlo runner. It uses joblib, so it runs on any joblib backend, Dask included."""

import argparse
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm import tqdm

import mediatedid as md

DRAWS_PER_TASK = 25


def main(study, description, draws):
    """Run ``study(draws, seed, n_jobs)`` from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--draws", type=int, default=draws, help="draws per design")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 for all cores")
    parser.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler")
    options = parser.parse_args()
    if options.dask is None:
        return study(options.draws, options.seed, options.jobs)
    from distributed import Client
    from joblib import parallel_config

    with Client(options.dask), parallel_config(backend="dask"):
        return study(options.draws, options.seed, options.jobs)


def run(experiment, designs, draws, seed, n_jobs=None):
    """Collect the rows that ``experiment(rng, **design)`` yields, for each design and draw.

    A draw's random numbers depend only on the seed, the design and the draw's number.
    """
    tasks = [
        (design, range(start, min(start + DRAWS_PER_TASK, draws)))
        for design in designs
        for start in range(0, draws, DRAWS_PER_TASK)
    ]
    results = Parallel(n_jobs, return_as="generator")(
        delayed(_task)(experiment, design, numbers, seed) for design, numbers in tasks
    )
    return pd.concat(tqdm(results, total=len(tasks), disable=None), ignore_index=True)


def _task(experiment, design, numbers, seed):
    rows, stream = [], zlib.crc32(repr(design).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", md.MediatedDiDWarning)
        for number in numbers:
            rng = np.random.default_rng([seed, stream, number])
            rows += [{**design, **row} for row in experiment(rng, **design)]
    return pd.DataFrame(rows)


def compare(estimator, fit, truth):
    """Yield a row for each target of the summary frame that `fit` returns, or for its failure."""
    try:
        frame = fit()
    except md.EstimationError as error:
        for target in truth.index:
            yield {"estimator": estimator, "target": target, "failure": str(error)}
        return
    for target, row in zip(frame.index, frame.itertuples()):
        yield {
            "estimator": estimator,
            "target": target,
            "error": row.coef - truth[target],
            "se": row.std_err,
            "length": row.ci_upper - row.ci_lower,
            "covered": float(row.ci_lower <= truth[target] <= row.ci_upper),
        }


def summarise(rows, by):
    """Return bias, mean standard error, standard deviation and coverage, with counts of draws."""
    return rows.groupby([*by, "estimator", "target"], sort=False).agg(
        bias=("error", "mean"),
        se=("se", "mean"),
        sd=("error", "std"),
        coverage=("covered", "mean"),
        draws=("error", "count"),
        failed=("error", lambda errors: errors.isna().sum()),
    )


def show(title, frame, digits=3):
    """Print a Markdown table."""
    frame = frame.reset_index()
    cells = frame.map(lambda v: f"{v:.{digits}f}" if isinstance(v, float) else v).replace("nan", "")
    print(f"\n## {title}\n\n| {' | '.join(map(str, frame.columns))} |")
    print("|" + "---|" * frame.shape[1])
    for row in cells.itertuples(index=False):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def show_failures(rows):
    if "failure" in rows:
        causes = Counter(rows["failure"].dropna().str.replace(r"\d+", "#", regex=True))
        print("\nCauses of failed fits:\n")
        for cause, _ in causes.most_common(3):
            print(f"- {cause}")
