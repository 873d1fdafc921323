"""Programs written against release 0.2.1. Run under it, this file writes their numbers."""

import inspect
import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression, Ridge

import mediatedid as md

FROZEN = Path(__file__).with_name("0.2.1.json")
TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD
LEARNERS = Ridge(), LogisticRegression(solver="newton-cholesky")
#: The changelog's way to get the earlier numbers where the paper's odds fail to balance.
ODDS = {"weighting": "likelihood"} if "weighting" in inspect.signature(TWO.fit).parameters else {}


def dressed(data, unit):
    noise = np.random.default_rng(0).standard_normal((2, len(data)))
    return data.assign(
        B=1 * (data.M + noise[0] > 0),
        z=data.G + noise[1],
        w=1 + unit % 3,
        half=unit // 3 % 2,
        county=unit % 41,
        sector=unit % 13,
    )


@cache
def wide():
    data = md.datasets.simulate(600, seed=1)
    return dressed(data, data.index)


@cache
def panel(periods, units=600):
    data = md.datasets.simulate_staggered(units, periods, seed=1, unit_effects=0.5)
    return dressed(data, data.id)


def survey(periods):
    data = md.datasets.simulate_cross_sections(600, periods, seed=1)
    return dressed(data, data.index)


def plain(formula="dY ~ G*M*(x1 + x2)", data=None, **options):
    return TWO.from_formula(formula, wide() if data is None else data, **options)


def staggered(formula="Y ~ G + diff(M) + x", data=None, **options):
    return STAGGERED.from_panel(formula, panel(4) if data is None else data, "id", "t", **options)


def one_state():
    return plain("dY ~ G + M + x1", wide().assign(G=lambda d: 1 * (d.county == 0)))


def arms():
    data = panel(2).assign(G=lambda d: d.G * (1 + d.half))
    return TWO.from_panel("Y ~ G + diff(M) + x", data, "id", "t", treated=[1, 2], control=0)


def several():
    return staggered("Y ~ G + M + B + x", panel(3), mediator=["M", "B"], weights="w")


def cross_sections():
    return TWO.from_cross_sections("Y ~ G*(M + x)", survey(2), "t", weights="w")


def waves():
    data = survey(3).assign(G=lambda d: d["first"])
    return STAGGERED.from_cross_sections("Y ~ G + M + x", data, "t")


def small_cohorts(**options):
    return staggered("Y ~ G + diff(M)", panel(12, 30)).fit(**options, **ODDS)


BOOTSTRAP = {"cov_type": "bootstrap", "reps": 20, "seed": 1, **ODDS}
RESULTS = {
    "default": lambda: plain().fit(),
    "eif": lambda: plain().fit(cov_type="eif"),
    "sandwich": lambda: plain(weights="w").fit(cov_type="sandwich", cluster="county"),
    "two-way": lambda: plain().fit(cluster=["county", "sector"]),
    "bootstrap": lambda: plain().fit(**BOOTSTRAP),
    "ipw": lambda: plain(link="probit").fit("ipw", normalize=True),
    "imputation": lambda: plain(trend="x1").fit("imputation", use_t=True),
    "regression": lambda: plain().fit("regression", use_t=False, cluster="sector"),
    "trimmed": lambda: plain().fit(trim=0.9),
    "groups": lambda: plain().fit(by="half", cluster="county", **ODDS),
    "differences": lambda: plain().fit(by="half", **ODDS).differences(),
    "first stage": lambda: plain().fit().first_stage(),
    "pooled": lambda: md.pool([plain().fit(), plain(data=wide().eval("dY = dY + z / 9")).fit()]),
    "one state": lambda: one_state().fit(cov_type="conley-taber", cluster="county"),
    "one state's curve": lambda: one_state().fit_controlled(
        [0.5], cov_type="conley-taber", cluster="county"
    ),
    "curve": lambda: plain().fit_controlled(grid=4),
    "local curve": lambda: plain().fit_controlled([0, 1], method="local"),
    "intermediate": lambda: plain().fit_controlled([0, 1], intermediate="z"),
    "levels": lambda: plain("dY ~ G*C(B) + x1", mediator="B").fit_controlled(),
    "cross-fitted": lambda: plain().fit_crossfit(*LEARNERS, folds=2, repeats=2, seed=1),
    "cross-fitted curve": lambda: plain().fit_controlled(
        [0.5], regressor=LEARNERS[0], classifier=LEARNERS[1], folds=2, seed=1
    ),
    "arms": lambda: arms().fit(),
    "cross-sections": lambda: cross_sections().fit(cluster="county"),
    "staggered": lambda: staggered().fit(),
    "event study": lambda: staggered(base_period="universal").fit().aggregate("event"),
    "balanced": lambda: staggered(control_group="never").fit().aggregate("event", balance_e=1),
    "cohorts": lambda: staggered(weights="w").fit(cluster="county").aggregate("cohort").average(),
    "calendar": lambda: staggered(anticipation=1).fit(by="half").aggregate("calendar"),
    "path": lambda: staggered("Y ~ G + M + x", mediator_path=True).fit().aggregate(),
    "staggered bootstrap": lambda: staggered().fit(**BOOTSTRAP).aggregate(),
    "staggered curve": lambda: staggered().fit_controlled([0.5, 1]).aggregate(),
    "shares": lambda: several().fit().aggregate().by_mediator(),
    "average shares": lambda: several().fit().by_mediator("average"),
    "staggered cross-sections": lambda: waves().fit(),
    "small cohorts": lambda: small_cohorts().aggregate("event"),
    "small cohorts, eif": lambda: small_cohorts(cov_type="eif").aggregate(),
}
FRAMES = {
    "components": lambda: staggered().fit().aggregate().components,
    "uniform": lambda: staggered().fit().aggregate("event").conf_int(uniform=True),
    "percentile": lambda: plain().fit(**BOOTSTRAP).conf_int(method="percentile"),
    "placebo": lambda: staggered().fit().placebo_test(),
    "equal": lambda: arms().fit().test_equal(),
    "bounds": lambda: plain().fit().sensitivity().bounds,
    "robustness": lambda: staggered().fit().sensitivity().robustness_values,
    "benchmarks": lambda: plain().fit().sensitivity(benchmark="x1").benchmarks,
    "balance": lambda: cross_sections().fit().diagnose().balance,
    "overlap": lambda: staggered().fit().diagnose().overlap,
    "form": lambda: plain().fit().diagnose().functional_form,
    "means": lambda: waves().fit().describe().means,
    "influence": lambda: small_cohorts().aggregate().influence,
}


def numbers(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", md.MediatedDiDWarning)
        if name in FRAMES:
            return FRAMES[name]().to_numpy(float).ravel().tolist()
        res = RESULTS[name]()
    counts = [res.n_treated, res.n_control, res.n_clusters or 0, res.control_mean]
    return [*res.summary_frame().to_numpy().ravel().tolist(), *counts]


if __name__ == "__main__":
    assert md.__version__ == "0.2.1"
    rounded = {name: [float(f"{x:.10g}") for x in numbers(name)] for name in [*RESULTS, *FRAMES]}
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(row)}" for name, row in rounded.items())
    FROZEN.write_text(f"{{\n{lines}\n}}\n")
