"""The parametric, survey and multi-stage bootstraps."""
