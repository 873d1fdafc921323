"""From a formula to the columns of each working model. The only code that knows patsy.

specification
    One formula as it is read, with its outcome, its treatment and its mediators.
side
    The right-hand side of one working model, by that model's name, such as "propensity".
expression
    Code that gives a value for each row of the data, such as ``np.log(x)``. It is evaluated once.
variable
    An expression at a *moment* of a comparison, such as its pre period, or its change between two.
factor, term
    As in patsy: a term is a product of factors, and a factor is a function of variables.
reader
    What gives the values of factors for the units of one comparison.
"""
