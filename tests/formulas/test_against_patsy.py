"""Any formula on any frame gives what plain patsy and statsmodels give, or a listed refusal."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import event, given
from hypothesis import strategies as st

import mediatedid as md
from tests.helpers import quietly
from tests.searches import search

SCORE = {"a": 0, "b": 1.0, "c": -1, "d": 0.5}


def half(values):
    return values / 2


def demeaned(values, groups):
    return values - values.groupby(groups).transform("mean")


def unlabelled(values):
    return pd.Series(np.tanh(np.asarray(values)))


def powers(values):
    return np.column_stack([values, values**2])


NUMBERS = [
    *("x", "z", "k", "I(x**2)", "np.log(k)", "I(k // 2)", "I(k**3)", "Q('odd name')"),
    *("center(x)", "standardize(z)", "I(center(z)**2)", "bs(z, df=4)", "cr(x, df=3)"),
    *("g.map(SCORE).astype(float)", "half(x)", "unlabelled(z)", "powers(z)", "I(b * x)"),
    *("np.where(g == 'a', x, 0)", "x.clip(-1, 1)", "k.apply(np.sqrt)", "I(1 * b + c)"),
    *("gap", "gap.fillna(0)", "np.abs(gap)", "I(x - x.mean())", "demeaned(z, h)"),
]
CATEGORIES = [
    *("g", "h", "b", "c", "rank", "C(k)", "C(big)", "C(b)", "I(x > 0)", "I(b & c)", "I(~c)"),
    *("C(g, Sum)", "C(h, Diff)", "C(k, Poly)", "C(h, Helmert)", "C(g, Treatment('c'))"),
    *("C(C(h), Sum)", "C(b, levels=[True, False])", "I(g == h)", "I(rank > 'low')"),
    *("I(k.astype(str) == '1')", "g.isin(['a', 'c'])", "h.str.upper()", "gap.isna()"),
    *("I(big % 2 == 0)", "pd.cut(z, [-9, 0, 9])", "I(z > z.median())"),
]
COLUMN_WIDE = re.compile(r"mean|median")
MEDIATORS = ["M", "np.exp(M / 3)", "I(M > 0.3)", "bs(M, df=3)", "center(M)", "half(M)"]
MEDIATORS += ["(M + I(M**2))", "C(np.digitize(M, [-0.3, 0.8]))", "(I(M * x) + M + x)"]
#: What the error says, and the words in the manual.
REFUSALS = {
    "only among the treated": "seen only among the treated",
    "cannot predict for": "seen only among the treated",
    "perfect separation": "perfect separation",
    "converge": "does not converge",
    "mediator is collinear": "mediator collinear with the covariates",
}


def draw_frame(seed, n=1200):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)).astype("float32"), columns=["x", "z", "gap", "u"])
    data = data.astype(float).rename(columns={"u": "odd name"})
    data = data.assign(
        gap=data.gap.mask(rng.random(n) < 0.2),
        k=rng.integers(1, 5, n) * 1,
        big=2**60 + rng.integers(3, size=n),
        b=rng.random(n) < 0.4,
        c=rng.random(n) < 0.6,
        g=rng.choice(list("abcd"), n).astype(object),
        h=rng.choice(list("abc"), n).astype(object),
        rank=pd.Categorical.from_codes(rng.integers(3, size=n), ["low", "mid", "high"], True),
        w=rng.uniform(0.5, 2, n),
    )
    shift = 0.3 * data.x + 0.3 * data.g.map(SCORE).astype(float) + 0.3 * data.b
    data["G"] = 1 * (rng.logistic(size=n) < shift)
    data["M"] = 0.4 * data.G + shift + rng.normal(size=n)
    data["Y"] = data.G + data.M + shift * data.z + data.k + rng.normal(size=n)
    return data


INDEXES = {
    "kept": lambda d: d,
    "fresh": lambda d: d.reset_index(drop=True),
    "text": lambda d: d.set_axis([f"r{i}" for i in range(len(d))]),
    "repeated": lambda d: d.set_axis(np.arange(len(d)) // 3),
    "levels": lambda d: d.set_index(["k", "h"]),
}
DTYPES = {
    "plain": lambda d: d,
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype({name: object for name in d if name != "rank"}),
    "narrow": lambda d: d.astype({"k": "int8", "G": "uint8", "x": "float32", "z": "float32"}),
    "treated is True": lambda d: d.astype({"G": bool}),
}


@st.composite
def formulas(draw):
    atoms = st.sampled_from(NUMBERS + CATEGORIES)
    pairs = st.tuples(atoms, st.sampled_from(":*/"), atoms).map("".join)
    covariates = " + ".join(draw(st.lists(atoms | pairs, min_size=1, max_size=3)))
    mediator = draw(st.sampled_from(MEDIATORS))
    other = draw(atoms)
    mediator = draw(st.sampled_from([mediator, f"{mediator}:{other}", f"{other}/{mediator}"]))
    treatment = draw(st.sampled_from(["G", "C(G)", "C(G, Sum)"]))
    shape = ["{} + {} + {}", "{}*({}) + {}", "{}*({} + {})", "{} + {} + {} - 1"]
    return draw(st.sampled_from(shape)).format(treatment, mediator, covariates)


def plain_estimates(side, data):
    """The doubly robust direct effect and the weighted total effect, from patsy's matrices."""
    terms, treated = patsy.ModelDesc.from_formula(side).rhs_termlist, data.G.to_numpy() == 1
    outcome, weights = data.Y.to_numpy(), data.w.to_numpy()

    def odds(without):
        kept = [[f for f in t.factors if not re.search(without, f.name())] for t in terms]
        struck = list(dict.fromkeys(map(patsy.Term, [[], *kept])))
        matrix = patsy.dmatrix(patsy.ModelDesc([], struck), data.copy(), NA_action="raise")
        basis, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
        basis = basis[:, sizes > 1e-10 * sizes[0]] * len(data) ** 0.5
        logit = sm.GLM(1.0 * treated, basis, sm.families.Binomial(), var_weights=weights)
        return np.exp(basis @ logit.fit(tol=1e-12).params) * ~treated

    def effect(residuals, odds):
        return (weights * (treated - odds)) @ residuals / weights[treated].sum()

    matrix = patsy.dmatrix(side, data.copy(), NA_action="raise")
    (untreated,) = patsy.build_design_matrices([matrix.design_info], data.assign(G=0))
    root = weights**0.5
    slopes = np.linalg.lstsq(matrix * root[:, None], outcome * root, rcond=1e-11)[0]
    direct = effect(outcome - untreated @ slopes, odds(r"\bG\b"))
    return direct, effect(outcome, odds(r"\b[GM]\b"))


def as_panel(data):
    """Add an earlier period, in which the outcome and the mediator are something else."""
    data = data.assign(id=np.arange(len(data)))
    before = data.assign(t=0, Y=data.z, M=-data.M)
    return pd.concat([data.assign(t=1, Y=data.Y + data.z), before], ignore_index=True)


@search(40)
@given(
    formulas(),
    st.integers(0, 10**6),
    st.sampled_from([*INDEXES, "polars"]),
    st.sampled_from(list(DTYPES)),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Perfect separation")
def test_estimates_equal_plain_patsy(side, seed, index, dtypes, long):
    data = draw_frame(seed)
    if drops := re.search(r"gap(?!\.)", side):
        # Patsy would keep a unit that is incomplete in one factor for another's column-wide value.
        data = data.dropna() if COLUMN_WIDE.search(side) else data
    frame = (as_panel(data) if long else data).sample(frac=1, random_state=seed)
    if index == "polars":
        frame = pl.from_pandas(frame).cast({"rank": pl.Enum(["low", "mid", "high"])})
    else:
        frame = INDEXES[index](DTYPES[dtypes](frame))
    try:
        with quietly():
            if long:
                model = md.MediatedDiD.from_panel(f"Y ~ {side}", frame, "id", "t", weights="w")
            else:
                model = md.MediatedDiD.from_formula(f"Y ~ {side}", frame, weights="w")
            direct = model.fit(cov_type="eif").params["direct"]
            total = model.fit("ipw", cov_type="sandwich").params["total"]
    except md.EstimationError as error:
        assert any(words in str(error) for words in REFUSALS), error  # noqa: PT017
        event("refused")
        return
    expected = plain_estimates(side, data.dropna().reset_index(drop=True) if drops else data)
    np.testing.assert_allclose([direct, total], expected, atol=2e-5)


def test_the_manual_lists_those_refusals():
    manual = " ".join((Path(__file__).parents[2] / "docs/inputs.md").read_text("utf-8").split())
    assert [words for words in REFUSALS.values() if words not in manual] == []
