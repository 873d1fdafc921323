"""The question: data, formulas, a design and options."""
