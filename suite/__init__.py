"""Inference for data that comes in strata and clusters."""
