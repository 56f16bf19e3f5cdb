"""Estimators: where scikit-learn and pandas meet the numerics."""
