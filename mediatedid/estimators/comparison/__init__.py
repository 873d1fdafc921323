"""The estimators that fit each comparison by itself, as the paper does.

sample
    One comparison's complete units as plain arrays, with one outcome for each.
working models
    The outcome model and the propensities that are fitted to a sample.
workshop
    What makes a study's samples and working models, and keeps them if they are few.
job
    A sample with an analysis bound to it, on its way to being scored.
stack
    Many small samples that are fitted at once.
"""
