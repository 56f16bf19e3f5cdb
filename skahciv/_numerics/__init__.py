"""Numerics: arrays in, small frozen dataclasses out. No pandas and no scikit-learn."""
