"""Working models: regressions, propensities and cross-fitted learners.

sample
    The two arms of one comparison, controls and treated, as plain arrays.
piece, column, layout
    A piece is one array of an arm. A column is a product of pieces, and a layout lists the columns
    of one working model.
counterfactual
    Values at which some pieces are held, such as the treatment at zero.
fit
    A working model's coefficients, with what inference needs to follow their error.
quantity
    A value for each unit of an arm, with its derivatives in the coefficients of the fits behind it.
"""
