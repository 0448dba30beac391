"""A path that programs may import these results from."""

from stratalens.prevented.result import PFResult

__all__ = ["PFResult"]
