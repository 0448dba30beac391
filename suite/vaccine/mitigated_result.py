"""A path that programs may import these results from."""

from stratalens.mitigated.result import MitigatedFraction, PairedFraction, Shift

__all__ = ["MitigatedFraction", "PairedFraction", "Shift"]
