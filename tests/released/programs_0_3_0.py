"""Programs that use what release 0.3.0 added.

Run under that release, as ``python -m tests.released.programs_0_3_0``, this file writes their
numbers. It also saves some of the results, and writes down what `load` then gave.
"""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
from mediatedid.engine.setup import Setup

import mediatedid as md
from mediatedid.description import Setting
from mediatedid.designs.base import OVERALL, Cell, Comparison, Design, everyone
from mediatedid.fits import Model
from tests.released import freezing

FROZEN = Path(__file__).with_name("0.3.0.json")
TWO, STAGGERED = md.MediatedDiD, md.StaggeredMediatedDiD
WILD = {"cov_type": "wild", "cluster": "state", "reps": 199, "seed": 1}


def dressed(data, unit):
    """Add what the programs need. A state lies in one cohort, and has both kinds of eligibility."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((3, len(data)))
    return data.assign(
        Y2=data.Y * 0.5 + noise[0],
        M2=0.4 * data.G + noise[1],
        price=noise[2],
        visits=rng.poisson(np.exp(0.3 * data.M + 0.2 * data.G + unit % 2)),
        w=1 + unit % 3,
        half=unit // 3 % 2,
        poor=unit // 7 % 2,
        sector=unit % 13,
        state=data["first"] * 100 + unit % 5,
    )


@cache
def panel(periods, units=400):
    data = md.datasets.simulate_staggered(units, periods, seed=2, unit_effects=0.5)
    return dressed(data, data.id)


@cache
def survey(periods):
    data = md.datasets.simulate_cross_sections(500, periods, seed=2)
    return dressed(data, data.index.to_numpy())


def with_gaps():
    data = panel(4)
    return data.assign(M=data.M.mask(data.index % 37 == 0))[data.index % 23 > 0]


def two(formula="Y ~ G + diff(M) + x", **options):
    return TWO.from_panel(formula, panel(2), "id", "t", **options)


def staggered(formula="Y ~ G + diff(M) + x", data=None, **options):
    return STAGGERED.from_panel(formula, panel(4) if data is None else data, "id", "t", **options)


def small(formula="Y ~ G + diff(M)", **options):
    return staggered(formula, panel(4, 24), **options)


def several():
    return staggered("Y ~ G + diff(M) + diff(M2) + x", mediator=["M", "M2"], weights="w")


def pooled_periods():
    data = panel(4).query("first in (0, 3)")
    return TWO.from_panel("Y ~ G + diff(M) + x", data, "id", "t", pre=[1, 2], post=[3, 4])


def arms():
    data = panel(3).assign(G=lambda d: d.G * (1 + d.half))
    return staggered(data=data, treated=[1, 2], control=0)


def cross_sections(**options):
    return TWO.from_cross_sections("Y ~ G*M + x", survey(2), "t", **options)


def waves(**options):
    data = survey(3).assign(G=lambda d: d["first"])
    return STAGGERED.from_cross_sections("Y ~ G + M + x", data, "t", **options)


def growth(build=two):
    return build("visits ~ G + diff(M)", scale="ratio")


class WithinSites(Design):
    """The manual's recipe for a design."""

    levels, averages, title = ("site",), {"overall": OVERALL}, "Within-Site"

    def __init__(self, arms, sites):
        self.arms, self.sites = arms, sites

    def cells(self):
        return [Cell(label=(site,)) for site in np.unique(self.sites)]

    def comparisons(self, cell, choose=everyone):
        here = self.sites == cell.label[0]
        controls, treated = (np.flatnonzero(here & (self.arms == arm)) for arm in (0, 1))
        return [Comparison(*choose(controls, treated))]


def within_sites():
    data = md.datasets.simulate(900, seed=1).assign(clinic=np.arange(900) % 3)
    setup = Setup("wide", "dY ~ G + M + x1", data, treatment="G", mediator="M")
    rows = setup.rows()

    def design(spec):
        return WithinSites(rows.arms(spec, treated=None), data["clinic"].to_numpy())

    return Model(setup.study(rows, design, lambda: Setting("wide")))


def regressions(method):
    return {
        "": lambda: staggered().fit(method),
        "overall": lambda: staggered(weights="w").fit(method, cluster="state").aggregate(),
        "sandwich": lambda: staggered().fit(method, cov_type="sandwich", cluster="state"),
        "two ways": lambda: staggered().fit(method, cluster=["state", "sector"]).aggregate(),
        "wild": lambda: staggered().fit(method, **WILD).aggregate(),
        "two periods": lambda: two().fit(method),
        "pooled periods": lambda: pooled_periods().fit(method),
        "gaps": lambda: staggered(data=with_gaps()).fit(method).aggregate(),
        "control": lambda: staggered("Y ~ G + diff(M) + diff(price)").fit(method).aggregate(),
        "anticipation": lambda: staggered(anticipation=1, window=(-2, 0)).fit(method),
        "small cohorts": lambda: small().fit(method).aggregate(),
        "groups": lambda: staggered().fit(method, by="half").aggregate(),
        "arms": lambda: arms().fit(method).aggregate(),
        "outcomes": lambda: staggered("Y + Y2 ~ G + diff(M)").fit(method).aggregate(),
        "each mediator": lambda: several().fit(method, each_mediator=True).aggregate(),
        "first stage": lambda: several().fit(method).first_stage().aggregate(),
        "shares": lambda: several().fit(method).aggregate().by_mediator(),
        "average shares": lambda: several().fit(method).aggregate().by_mediator("average"),
        "cross-sections": lambda: cross_sections(weights="w").fit(method, cluster="sector"),
        "absorbed": lambda: waves(absorb="state").fit(method).aggregate(),
        "waves": lambda: waves().fit(method).aggregate(),
    }


RESULTS = {
    f"{method} {name}".strip(): program
    for method in ("two_stage", "twfe")
    for name, program in regressions(method).items()
} | {
    "two_stage event study": lambda: staggered().fit("two_stage").aggregate("event"),
    "wild": lambda: two().fit(**WILD),
    "wild staggered": lambda: staggered().fit(**WILD),
    "wild event study": lambda: staggered().fit(**WILD).aggregate("event"),
    "wild curve": lambda: two().fit_controlled([0, 1], **WILD),
    "wild cross-sections": lambda: cross_sections().fit(**WILD),
    "triple": lambda: two(eligible="poor").fit(),
    "triple staggered": lambda: staggered(eligible="poor").fit(cluster="state").aggregate(),
    "triple cross-sections": lambda: cross_sections(eligible="poor").fit(),
    "growth": lambda: growth().fit(),
    "growth staggered": lambda: growth(staggered).fit().aggregate("event"),
    "percent": lambda: growth(staggered).fit().percent(),
    "percent of differences": lambda: two("visits ~ G + diff(M)").fit().percent(),
    "absorbed": lambda: cross_sections(absorb="state").fit(),
    "absorbed staggered": lambda: waves(absorb="state").fit().aggregate(),
    "outcomes": lambda: two("Y + Y2 ~ G + diff(M) + x").fit(),
    "each mediator": lambda: several().fit(each_mediator=True).aggregate(),
    "no mediator": lambda: staggered("Y ~ G + x", mediator=None).fit().aggregate(),
    "balancing": lambda: two().fit(weighting="balancing"),
    "reliability": lambda: staggered().fit().aggregate().with_reliability(0.8),
    "gaps": lambda: staggered(data=with_gaps()).fit(),
    "small cohorts": lambda: small().fit(),
    "small cohorts, bootstrap": lambda: small().fit(cov_type="bootstrap", reps=30, seed=1),
    "recipe": lambda: within_sites().fit(),
    "recipe first stage": lambda: within_sites().fit().aggregate().first_stage(),
}
REPORTS = {
    "paths": lambda: staggered().fit().test_paths(),
    "two_stage paths": lambda: staggered().fit("two_stage").test_paths(),
    "twfe paths": lambda: staggered().fit("twfe").test_paths(),
    "trend": lambda: staggered().fit().placebo_test(alternative="trend"),
    "two_stage trend": lambda: staggered().fit("two_stage").placebo_test(alternative="trend"),
    "two_stage placebos": lambda: staggered().fit("two_stage").placebo_test(),
    "wild placebos": lambda: staggered().fit(**WILD).placebo_test(),
    "adjusted": lambda: two("Y + Y2 ~ G + diff(M)").fit().adjusted_pvalues(),
    "relative bounds": lambda: staggered().fit().pretrend_bounds(m=[0.5, 1]).bounds,
    "smooth bounds": lambda: (
        staggered().fit().pretrend_bounds([0, 0.1], restriction="smoothness").bounds
    ),
    "refits": lambda: staggered().fit(cluster="state").leave_one_out().estimates,
    "two_stage refits": lambda: small().fit("two_stage").leave_one_out().estimates,
    "twfe refits": lambda: small().fit("twfe").leave_one_out().estimates,
    "sample": lambda: staggered(data=with_gaps()).fit().sample.iloc[:200],
    "twfe sample": lambda: staggered(data=with_gaps()).fit("twfe").sample.iloc[:200],
    "two_stage means": lambda: staggered().fit("two_stage").describe().means,
    "two by two": lambda: cross_sections().fit().describe().two_by_two,
    "triple balance": lambda: two(eligible="poor").fit().diagnose().balance,
    "triple bounds": lambda: two(eligible="poor").fit().sensitivity().bounds,
    "recipe means": lambda: within_sites().fit().describe().means,
    "recipe bounds": lambda: within_sites().fit().sensitivity().bounds,
}
#: The results that are saved too, each with and without its data.
SAVED = [
    *("two_stage", "two_stage event study", "two_stage groups", "twfe", "twfe first stage"),
    *("twfe wild", "wild", "wild staggered", "wild curve", "triple", "growth", "percent"),
    *("absorbed", "outcomes", "each mediator", "reliability", "gaps", "small cohorts"),
    *("small cohorts, bootstrap", "recipe"),
]


def numbers(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", md.MediatedDiDWarning)
        if name in REPORTS:
            return {"table": np.ravel(REPORTS[name]().to_numpy(float)).tolist()}
        return freezing.numbers_of(RESULTS[name]())


if __name__ == "__main__":
    assert md.__version__ == "0.3.0"
    freezing.write(FROZEN, {name: numbers(name) for name in [*RESULTS, *REPORTS]})
    freezing.save_files(3, {name: RESULTS[name] for name in SAVED})
