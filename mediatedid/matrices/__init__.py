"""Plain arrays: the two arms of a comparison, and regressors built a block of rows at a time."""
