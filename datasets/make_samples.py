"""Write the simulated sample files in this folder."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

import mediatedid as md

HERE = Path(__file__).parent
rng = np.random.default_rng(1)

md.datasets.simulate(300, seed=rng).round(4).to_csv(HERE / "wide.csv", index=False)

people = md.datasets.simulate(800, seed=rng)
fixed = {
    "person": np.arange(1, 801, dtype="int16"),
    "county": rng.integers(1, 61, 800).astype("int8"),
    "group": pd.Categorical.from_codes(people["G"], ["Control", "Trained"]),
    "age": (35 + 6 * people["x1"]).round().astype("int8"),
    "school": (12 + 2 * people["x2"]).round().astype("int8"),
}
years = {2018: (people["Y0"], rng.normal(30, 4, 800)), 2020: (people["Y1"], 30 + 4 * people["M"])}
panel = pd.concat(
    pd.DataFrame({**fixed, "year": year, "wage": np.exp(3 + outcome / 10), "hours": hours})
    for year, (outcome, hours) in years.items()
).astype({"year": "int16", "wage": "float32", "hours": "float32"})
panel["hours"] = panel["hours"].mask(rng.random(1600) < 0.01)
panel[rng.random(1600) > 0.02].sort_values(["person", "year"]).to_stata(
    HERE / "training.dta", write_index=False, version=118, time_stamp=datetime(2020, 1, 1)
)
