"""A path that programs may import these results from."""

from stratalens.intersectional.stepwise.results import ShapleyResult, StepwiseResult

__all__ = ["ShapleyResult", "StepwiseResult"]
