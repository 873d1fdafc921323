"""From a formula to the columns of each working model. The only code that knows patsy."""
