"""The selectors and the regressor for individual data."""
