"""The estimators, written on arrays as the paper writes them."""
