"""What is estimated, and the paper's formulas for it on one comparison.

estimand
    Some labelled estimates, such as the three effects or a curve, whoever computes them.
score
    One of the numbers from which an estimand's columns are linear combinations. In a comparison it
    is a sum of weighted means, which carry their derivatives.
analysis
    An estimand with its scores for one comparison. The regressions have formulas of their own.
ladder
    The treated's means τ(0,0), ..., τ(0,1), τ(1,1), whose steps are the shares and the effects.
stage
    How many of the mediators a working model conditions on.
"""
