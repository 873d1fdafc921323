"""From scores to influence values, covariances and bands, for every estimator alike."""
