"""Estimators that compare two arms between two periods."""
