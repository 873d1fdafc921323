import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def states():
    """Periods t = 0 to 4; `first` is blank for the never treated, and `now` says who is treated."""
    rng = np.random.default_rng(0)
    units = pd.DataFrame({"id": range(500), "x": rng.normal(size=500)})
    units["first"] = rng.choice([2, 3, 4, np.nan, np.nan], 500)
    rows = units.merge(pd.DataFrame({"t": range(5)}), how="cross")
    rows = rows.assign(now=1 * (rows.t >= rows["first"]), ever=1 * rows["first"].notna())
    rows["z"] = rng.normal(size=len(rows))
    rows["M"] = 0.6 * rows.now + 0.3 * rows.x + rng.normal(size=len(rows))
    rows["Y"] = 0.2 * rows.t * (1 + rows.x) + 0.5 * rows.M + rows.now + rng.normal(size=len(rows))
    return rows
