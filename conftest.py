"""Settings for both the tests and the docstring examples."""

import os

os.environ["MPLBACKEND"] = "Agg"
