"""Checks on a fit: each file has one check's statistic, its rule and its words.

examination
    The cells of a fit that checks look at, with what its family of estimators can measure there.
statistic
    A number that is zero when all is well. Its *rough* error takes all units as independent and
    equally noisy, and only one that looks large by that gets a proper test.
"""
