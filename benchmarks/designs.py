"""Data-generating processes beyond the paper's, shared by the studies and the tests."""

import numpy as np
import pandas as pd
from scipy.special import expit

EFFECTS = pd.Series({"indirect": 0.5, "direct": 1.0, "total": 1.5})
SHARES = pd.Series({"M1": 0.45, "M2": 0.2})


def clustered(rng, clusters):
    """Lognormal cluster sizes around 50, treated as wholes, with shocks to x1, M and dY.

    The weights vary between and within clusters. The true effects are `EFFECTS`.
    """
    sizes = np.ceil(40 * rng.lognormal(0, 0.7, clusters)).astype(int)
    cluster = np.repeat(np.arange(clusters), sizes)
    shared = rng.standard_normal((4, clusters))[:, cluster]
    own = rng.standard_normal((5, len(cluster)))
    g = (rng.random(clusters)[cluster] < expit(0.4 * shared[0])).astype(int)
    x1, x2 = 0.5 * shared[0] + own[0], own[1]
    m = 0.6 * x1 - 0.3 * x2 + g + 0.3 * shared[1] + own[2]
    change = x2 - x1 + g + 0.5 * m + 0.4 * shared[2] + 0.7 * own[3]
    weights = np.exp(0.3 * shared[3] + 0.5 * own[4])
    columns = {"G": g, "M": m, "x1": x1, "x2": x2, "dY": change}
    return pd.DataFrame({**columns, "cluster": cluster, "w": weights})


def two_mediators(rng, n):
    """M1 causes M2. The true ordered shares are `SHARES`, and the direct effect is 1."""
    x, first, second, noise = rng.standard_normal((4, n))
    g = (rng.random(n) < expit(0.5 * x)).astype(int)
    m1 = 0.5 * x + 0.6 * g + first
    m2 = 0.5 * m1 - 0.3 * x + 0.4 * g + second
    change = x + g + 0.5 * m1 + 0.5 * m2 + noise
    return pd.DataFrame({"G": g, "M1": m1, "M2": m2, "x": x, "dY": change})


def nonlinear(rng, n):
    """Treatment, mediator and trend all bend in the covariates. The true effects are `EFFECTS`."""
    x1, x2 = rng.uniform(-2, 2, (2, n))
    bend = np.cos(1.5 * x1) + 0.5 * np.abs(x2) - 0.5
    g = (rng.random(n) < expit(0.9 * bend - 0.3)).astype(int)
    m = 0.5 * bend + 0.5 * g + rng.standard_normal(n)
    change = 1.5 * bend + g + m + rng.standard_normal(n)
    return pd.DataFrame({"G": g, "M": m, "x1": x1, "x2": x2, "dY": change})


def confounded(rng, n):
    """U drives the mediator and the trend but not treatment. The true effects are `EFFECTS`."""
    x, hidden, own, noise = rng.standard_normal((4, n))
    g = (rng.random(n) < expit(0.5 * x)).astype(int)
    m = 0.5 * x + g + 0.5 * hidden + 1.5 * own
    change = x + g + 0.5 * m + 0.6 * hidden + noise
    return pd.DataFrame({"G": g, "M": m, "x": x, "U": hidden, "dY": change})


def register(rng, n):
    """Ten covariates and a region with 50 text labels."""
    x = rng.standard_normal((10, n))
    index = x.sum(axis=0)
    g = (rng.random(n) < expit(0.15 * index)).astype(int)
    m = 0.2 * index + 0.5 * g + rng.standard_normal(n)
    columns = {"G": g, "M": m, "dY": g + m + 0.3 * index + rng.standard_normal(n)}
    regions = pd.Index([f"region {number}" for number in range(50)])
    columns["region"] = regions[rng.integers(50, size=n)]
    return pd.DataFrame({**{f"x{j}": column for j, column in enumerate(x)}, **columns})
