"""Likelihoods of a disease, and their maximum."""
