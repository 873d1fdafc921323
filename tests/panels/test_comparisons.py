"""Which values a comparison takes from a long panel."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from mediatedid.panels.panel import Span
from tests.helpers import assert_same, fit, noted, quietly, refused
from tests.panels.reading import compare, notes, read

SPAN = Span((1,), (3,))


@pytest.fixture
def rows(states):
    return states.assign(G=states.ever).sample(frac=1, random_state=0)


def two(rows, formula="Y ~ G + M + x", **options):
    options = {"pre": 1, "post": 4, **options}
    return md.MediatedDiD.from_panel(formula, rows, "id", "t", **options)


def wide(rows, name):
    return rows.pivot(index="id", columns="t", values=name)


def piece(sample, name):
    values = np.concatenate([arm.values((name,)) for arm in sample.arms])
    return values[np.argsort(sample.ids)]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("z", lambda z, m: z[1]),
        ("post(z)", lambda z, m: z[3]),
        ("lag(z)", lambda z, m: z[2]),
        ("lag(z, k=3)", lambda z, m: z[0]),
        ("pre(lag(z))", lambda z, m: z[0]),
        ("diff(z)", lambda z, m: z[3] - z[1]),
        ("diff(lag(z))", lambda z, m: z[2] - z[0]),
        ("diff(z > 0)", lambda z, m: 1 * (z[3] > 0) - (z[1] > 0)),
        ("diff(np.exp(M))", lambda z, m: np.exp(m[3]) - np.exp(m[1])),
        ("np.exp(diff(M))", lambda z, m: np.exp(m[3] - m[1])),
        ("diff(M * z)", lambda z, m: m[3] * z[3] - m[1] * z[1]),
        ("diff(M * pre(z))", lambda z, m: (m[3] - m[1]) * z[1]),
        ("I(M * z)", lambda z, m: m[3] * z[1]),
        ("diff(standardize(M))", lambda z, m: (m[3] - m[1]) / m.to_numpy().std()),
        ("z.groupby(id).transform('mean')", lambda z, m: z.mean(axis=1)),
    ],
)
def test_periods_of_each_operator(rows, term, expected):
    sample = compare(read(rows, f"Y ~ G + M + {term}"), SPAN)
    np.testing.assert_allclose(piece(sample, term), expected(wide(rows, "z"), wide(rows, "M")))


def test_a_mediator_in_changes_is_the_wide_fit_on_its_change(rows):
    m, y = wide(rows, "M"), wide(rows, "Y")
    units = rows[rows.t == 1].set_index("id").assign(M=m[4] - m[1], dY=y[4] - y[1])
    with quietly():
        expected = md.MediatedDiD.from_formula("dY ~ G*M + I(M**2) + x", units)
        for change in ("diff(M)", "I(M - pre(M))"):
            model = two(rows, f"Y ~ G*{change} + I({change}**2) + x")
            assert_same(model.fit(), expected.fit())
            assert_same(model.fit_controlled([0, 0.5]), expected.fit_controlled([0, 0.5]))


def test_holding_has_one_meaning_or_is_refused(rows):
    logs = compare(read(rows, "Y ~ G + diff(np.exp(M))"), SPAN)
    assert logs.hold({"M": 0.3})[0] == {"diff(np.exp(M))": 0.3}
    np.testing.assert_array_equal(
        logs.arms[0].mediators["M"], logs.arms[0].pieces["diff(np.exp(M))"]
    )
    mixed = compare(read(rows, "Y ~ G + I(M * z)"), SPAN)
    for place, arm in enumerate(mixed.arms):
        setting, pieces = mixed.hold({"M": 2.0}, place)
        np.testing.assert_allclose(pieces[setting["I(M * z)"]], 2 * wide(rows, "z")[1][arm.ids])
    for side, reason in {
        "M + diff(M)": "as a level and as a change",
        "M + lag(M)": "in several periods",
        "diff(M) + diff(M**2)": "changes of several expressions",
        "diff(bs(M, df=4))": "changes of several columns",
    }.items():
        with refused(f"cannot be held at one value.*{reason}"):
            compare(read(rows, f"Y ~ G + {side}"), SPAN).hold({"M": 0.0})


def test_knots_that_come_from_the_mediator_stay_put(rows):
    knots = [float(knot) for knot in np.quantile(rows.M, [0.4, 0.6])]
    settings = [
        list(
            compare(read(rows, f"Y ~ G + bs(M, knots={given})"), SPAN).hold({"M": 0.3})[0].values()
        )
        for given in ("np.quantile(M, [0.4, 0.6])", knots)
    ]
    np.testing.assert_allclose(*settings)


def test_a_path_of_changes_starts_at_the_pre_period(rows):
    data, m = read(rows, "Y ~ G + diff(M)"), wide(rows, "M")
    sample = compare(data, SPAN, data.spec.with_lags(1))
    np.testing.assert_allclose(piece(sample, "lag1(diff(M))"), m[2] - m[1])
    assert sample.uses["lag1(diff(M))"] == {"M"}


def test_lags_that_reach_too_far(rows):
    assert "write pre(M)" in str(compare(read(rows, "Y ~ G + M + lag(M, 2)"), SPAN).notes[0])
    with refused("4 periods before the post period, but the data start later"):
        compare(read(rows, "Y ~ G + M + lag(z, 4)"), SPAN)


def test_pooled_periods_average_the_evaluated_values(rows):
    rows = rows.assign(kind=np.where(rows.z > 0, "high", "low"))
    data = read(rows[(rows.id != 7) | (rows.t != 0)], "np.abs(Y) ~ G + np.exp(M) + z + kind")
    sample = compare(data, Span((0, 1), (3, 4)))
    y, m, z = (wide(rows[rows.id != 7], name) for name in "YMz")
    outcome = np.concatenate([arm.outcome for arm in sample.arms])[np.argsort(sample.ids)]
    np.testing.assert_allclose(outcome, (abs(y[3]) + abs(y[4]) - abs(y[0]) - abs(y[1])) / 2)
    np.testing.assert_allclose(piece(sample, "np.exp(M)"), np.exp(m[[3, 4]]).mean(axis=1))
    np.testing.assert_allclose(piece(sample, "z"), z[[0, 1]].mean(axis=1))
    np.testing.assert_array_equal(piece(sample, "kind[T.low]"), z[1] <= 0)
    (loss,) = data.incomplete(data.spec, np.arange(len(data.labels)), Span((0, 1), (3, 4)), {})
    assert (loss.ids.tolist(), loss.cause) == ([7], "lacking a period")
    with refused("categories, which cannot be averaged"):
        compare(read(rows.assign(M=rows.kind)), Span((0, 1), (3, 4)))


def test_a_later_pre_period_takes_covariates_from_the_earlier(rows):
    sample = compare(read(rows, "Y ~ G + M + pre(M) + z"), Span((3,), (1,)))
    y, m, z = (wide(rows, name) for name in "YMz")
    np.testing.assert_allclose(sample.arms[0].outcome, (y[1] - y[3])[::2])
    for name, expected in (("M", m[1]), ("pre(M)", m[3]), ("z", z[1])):
        np.testing.assert_allclose(piece(sample, name), expected)


def test_mediator_terms_and_baselines(rows):
    rows = rows.assign(M=np.exp(rows.M).mask((rows.id == 3) & (rows.t == 1)))
    sample = compare(read(rows, "Y ~ G*np.log(M) + x"), SPAN)
    assert (sample.mediator_terms, sample.nobs) == ({"M": ("np.log(M)",)}, 500)
    np.testing.assert_allclose(piece(sample, sample.baselines["M"]), np.log(wide(rows, "M")[1]))
    assert sample.baselines["M"] not in sample.uses
    for side, terms in {"M + I(M**2)": ("M",), "bs(diff(M), df=4)": ("diff(M)",)}.items():
        assert compare(read(rows, f"Y ~ G + {side}"), SPAN).mediator_terms == {"M": terms}
    levels = rows.assign(M=np.digitize(rows.z, [-0.5, 0.5]))
    assert compare(read(levels, "Y ~ G + C(M, Sum)"), SPAN).mediator_terms["M"] == (
        "M = 1",
        "M = 2",
    )
    for before in (0, np.nan):
        assert not compare(read(rows.assign(M=rows.M.mask(rows.t == 1, before))), SPAN).baselines


def test_intermediate_confounders_come_from_the_post_period(rows):
    data = read(rows, "Y ~ G + M + x + z")
    sample = compare(data, SPAN, data.spec.with_intermediate("z + z:x + C(Y > 0)"))
    expected = {("post(z)",), ("post(z)", "x"), ("C(Y > 0)[T.True]",)}
    assert set(sample.layouts["intermediate"]) == expected
    np.testing.assert_allclose(piece(sample, "post(z)"), wide(rows, "z")[3])
    for cut in (0, 1):  # the same text, with another meaning
        sample = compare(data, SPAN, data.spec.with_intermediate("I(1 * (z > cut))"))
        np.testing.assert_array_equal(piece(sample, "I(1 * (z > cut))"), wide(rows, "z")[3] > cut)


def test_subgroups(rows):
    data = read(rows.assign(region=rows.id % 3), "Y ~ G*M + pre(M) + x*C(region)")
    np.testing.assert_array_equal(data.grouping("region", None)[0], np.arange(500) % 3)
    codes, labels = data.grouping("pre(M) > 0", SPAN)
    np.testing.assert_array_equal(labels[codes], wide(rows, "M")[1] > 0)
    assert data.spec.without("region").formula == "Y ~ G + M + G:M + pre(M) + x"
    assert data.spec.without("pre(M)").written("covariates") == "x + C(region) + x:C(region)"
    with refused("by='z' changes over time"):
        data.grouping("z", None)
    for affected in ("M", "G", "diff(z) > 0"):
        with refused("must be fixed before treatment"):
            data.grouping(affected, SPAN)


def test_one_treated_unit_is_a_sample_but_one_control_is_not(rows):
    data = read(rows.assign(kind=np.array(["a", "b"])[rows.id % 2]), "Y ~ G + M + kind")
    assert data.sample(data.spec, np.arange(1, 500), np.array([0]), SPAN).nobs == 500
    with refused("499 treated and 1 control"):
        data.sample(data.spec, np.array([0]), np.arange(1, 500), SPAN)


def test_complete_agrees_with_the_sample(rows):
    rows = rows.assign(M=rows.M.mask(rows.z > 1.5), w=1.0 * (rows.id % 50 > 0)).iloc[40:]
    data = read(rows, weights="w")
    kept = data.complete(data.spec, np.arange(500), SPAN)
    assert 300 < kept.sum() < 490
    assert set(np.flatnonzero(kept)) == set(compare(data, SPAN).ids)


def test_pickles_with_local_functions(rows):
    def squared(values):
        return values**2

    data = read(rows, "Y ~ G + np.exp(M) + bs(M, df=3) + squared(z)", scope={"squared": squared})
    before = compare(data, SPAN)
    for after in (
        compare(pickle.loads(pickle.dumps(data)), SPAN),
        pickle.loads(pickle.dumps(before)),
    ):
        np.testing.assert_array_equal(piece(after, "squared(z)"), piece(before, "squared(z)"))
        assert after.hold({"M": 0.2}) == before.hold({"M": 0.2})


@pytest.mark.parametrize("wave", [0, 4])
@pytest.mark.parametrize(("name", "elsewhere"), [("w", np.nan), ("w", 0), ("x", np.nan)])
def test_a_value_recorded_in_one_wave_is_used(rows, name, elsewhere, wave):
    rows = rows.assign(w=1 + rows.id % 3)
    once = rows.assign(**{name: rows[name].where(rows.t == wave, elsewhere)})
    category = md.DataWarning if wave else None  # a later value may be one that treatment moved
    res = noted(lambda: two(once, weights="w").fit(), category, f"'{name}' is recorded once")
    with quietly():
        assert_same(res, two(rows, weights="w").fit())


def test_a_group_dummy_that_changes_in_an_unused_period(rows):
    stray = rows.assign(G=rows.G.mask((rows.id == 0) & (rows.t == 0), 1 - rows.G))
    res = noted(lambda: two(stray).fit(), md.DataWarning, r"other periods for 1 unit \(id 0\)")
    with quietly():
        assert_same(res, two(rows).fit())


def test_an_empty_arm_has_its_true_cause(rows):
    control = rows.id[rows.G == 0].min()
    causes = {
        "seen twice.*from_cross_sections": rows.assign(id=np.arange(len(rows))),
        "No unit is seen in both": rows[rows.t != np.where(rows.id % 2, 1, 4)],
        "'M' is missing for every control": rows.assign(M=rows.M.where(rows.G == 1)),
        "'x' is missing for every treated unit": rows.assign(x=rows.x.where(rows.G == 0)),
        "blank wherever it does not mark the treated": rows.assign(G=rows.G.replace(0, np.nan)),
        "No unit starts the treatment": rows.assign(G=rows.G * (rows.t > 0)),
        rf"changes for 1 unit \(id {control}\)": rows.assign(
            G=rows.G.mask((rows.id == control) & (rows.t == 4), 1)
        ),
    }
    for cause, faulty in causes.items():
        with quietly(), refused(cause):
            two(faulty)


def test_pooled_arms_need_treatment_in_every_post_period(states):
    data = read(states.assign(G=states.now))
    arms = data.arms(data.spec, Span((0, 1), (2, 3)), None)
    first = states.groupby("id")["first"].first()
    np.testing.assert_array_equal(arms, (1.0 * (first == 2)).mask(first == 3))
    assert "treated in only some of the post periods" in notes(data)


@pytest.mark.parametrize(
    "side", ["G*post + M + x:post", "G:post + M:post + x", "G + M + x*C(t)", "G + M + x + x:t"]
)
def test_period_dummies_give_the_differenced_model(rows, side):
    rows = rows.assign(post=1 * (rows.t > 1))
    res = noted(
        lambda: two(rows, f"Y ~ {side}").fit(), md.DataWarning, r"read as 'Y ~ G \+ M \+ x'"
    )
    with quietly():
        assert_same(res, two(rows).fit())


def test_other_habits_of_two_way_regressions(rows):
    rows = rows.assign(post=1 * (rows.t > 1), D=rows.G * (rows.t > 1))
    for side in ("G + M + I(x * post)", "I(G * post) + M", "G + M + I((x > 0) & (post == 1))"):
        with quietly(), refused(r"zero in the pre period.*write x for x\*post"):
            two(rows, f"Y ~ {side}")
    with refused(r"'G' marks the treated.*Write 'Y ~ D \+ M'"):
        two(rows, "Y ~ G + post + D + M", treatment="D")
    with quietly(), refused(r"'D' marks the treated.*Write 'Y ~ G \+ M'"):
        md.MediatedDiD.from_cross_sections("Y ~ G + post + D + M", rows, "t", pre=1, post=4)
    with refused("a group's fixed effect, leave it out"):
        two(rows.assign(state=10 * rows.G + rows.id % 5), "Y ~ G + M + C(state)")
    with pytest.warns(md.DataWarning, match=r"ever treated.*write 'Y ~ now \+ M'"):
        md.StaggeredMediatedDiD.from_panel("Y ~ G + now + M", rows, "id", "t", treatment="now")
    with quietly():  # age is no period dummy
        assert_same(two(rows, "Y ~ G + M + I(t - x)").fit(), two(rows).fit())


def running(values, ids):
    return values.groupby(ids).cumsum()


@pytest.mark.parametrize(
    "formula",
    [
        "Y ~ G + M.shift(1)",
        "Y ~ G + M.shift(1).fillna(0)",
        "Y ~ G + M.groupby(id).cumsum()",
        "Y ~ G + running(M, id)",
        "Y ~ G + M + running(z, id)",
        "Y ~ G + M + z.rolling(2, min_periods=1).mean()",
        "Y ~ G + I(np.roll(M * z, 1))",
        "Y.diff() ~ G + M",
    ],
)
def test_expressions_that_depend_on_row_order_point_to_lag(rows, formula):
    with refused(r"lag\(x, k\)"):
        two(rows, formula)


@pytest.mark.parametrize("outcome", ["standardize(Y)", "Y.clip(upper=Y.quantile(0.9))"])
def test_a_staggered_outcome_is_evaluated_once(states, outcome):
    def cells(formula):
        with quietly():
            return md.StaggeredMediatedDiD.from_panel(formula, rows, "id", "t").fit()

    y = states.Y
    ready = (y - y.mean()) / y.std(ddof=0) if "stand" in outcome else y.clip(upper=y.quantile(0.9))
    rows = states.assign(G=states.now, ready=ready)
    assert_same(cells(f"{outcome} ~ G + M + x"), cells("ready ~ G + M + x"))


def test_spline_knots_come_from_the_period_in_use(rows):
    m, y, z = (wide(rows, name) for name in "MYz")
    units = pd.DataFrame({"dY": y[4] - y[1], "M": m[4], "z": z[1], "G": wide(rows, "G")[1]})
    side = "G + bs(M, df=5) + cr(z, df=4, constraints='center')"
    with quietly():
        assert_same(two(rows, f"Y ~ {side}").fit(), fit(units, f"dY ~ {side}"))


def test_long_data_in_from_formula(rows):
    rows = rows[rows.t.isin([1, 4])].assign(post=lambda d: 1 * (d.t == 4))
    for long in (rows, rows.set_index(["id", "t"]), rows.rename(columns={"post": "d81"})):
        with refused("data are long.*from_panel"):
            fit(long, f"Y ~ G*{long.columns[-1]} + M")
    noted(lambda: fit(rows, "Y ~ G + M"), md.DataWarning, "look long.*from_panel")
    surveys = rows.drop(columns="id")
    noted(
        lambda: fit(surveys, "Y ~ G*post + M"), md.DataWarning, "period dummy.*from_cross_sections"
    )
