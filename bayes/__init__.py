"""PyMC models, priors, sampling and diagnostics."""
