"""Questioning a fitted model: cross-validation, predictive checks, priors, and the model in PyMC."""
