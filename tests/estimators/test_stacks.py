"""Cells that are fitted together give what they give one by one."""

import numpy as np
import pandas as pd
import pytest

import mediatedid as md
from mediatedid.estimators.comparison import cells, stacks
from tests.helpers import quietly


@pytest.mark.parametrize(
    ("formula", "model", "options"),
    [
        ("Y ~ G + M + x", {}, {}),
        ("Y ~ G*(diff(M) + x)", {"weights": "w"}, {"normalize": True, "cluster": "state"}),
        ("Y ~ G*M + I(G*x) + x + region", {"link": "probit"}, {"cov_type": "sandwich"}),
        ("Y ~ G + M + x + rare", {}, {"cluster": ["state", "firm"]}),
        ("Y ~ G + M + x", {"mediator_path": True}, {"method": "regression"}),
        ("Y ~ G + M + far", {"control_group": "never"}, {"method": "ipw"}),
    ],
)
def test_stacks_change_nothing(formula, model, options, monkeypatch):
    panel = md.datasets.simulate_staggered(700, 5, seed=1).sample(frac=0.97, random_state=0)
    panel = panel.assign(
        G=panel["first"],
        w=1 + panel.id % 3,
        state=panel.id % 37,
        firm=panel.id % 50,
        region=(panel.id % 4).astype(str) + "th",
        rare=1 * ((panel.id % 20 == 0) & (panel["first"] != 3)),  # separates one cohort's cells
        far=panel.x + 4.0 * (panel["first"] == 4),  # another cohort overlaps poorly
    )
    stacked = []
    original = stacks.Scores
    monkeypatch.setattr(stacks, "Scores", lambda *parts: stacked.append(1) or original(*parts))
    with quietly():
        built = md.StaggeredMediatedDiD.from_panel(formula, panel, "id", "t", **model)
        together = built.fit(**options)
        assert len(stacked) >= 6
        monkeypatch.setattr(cells, "_STACK_CELLS", 1)
        singly = built.fit(**options)
    pd.testing.assert_frame_equal(together.summary_frame(), singly.summary_frame(), rtol=1e-7)
    pd.testing.assert_frame_equal(together.cells, singly.cells)
    np.testing.assert_allclose(together.influence, singly.influence, atol=1e-6)
