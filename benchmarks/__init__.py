"""The simulations and timings behind the figures in docs/. Run each with python -m."""
