"""The question that a fit answers: data, formulas, a design and options.

study
    All of that together. It holds nothing that belongs to one estimator, and is never changed:
    each fit, and each refit, derives its own from the model's.
setup
    The step from a constructor's arguments to the model's study.
specification
    One formula as it is read on the data. A study has one for each outcome and lone mediator.
"""
