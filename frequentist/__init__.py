"""Likelihood fits and bootstraps."""
