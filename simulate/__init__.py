"""Data with a known truth, and studies of how methods fare on it."""

from stratalens.simulate.strata import maihda_data
from stratalens.simulate.studies.runner import study

__all__ = ["maihda_data", "study"]
