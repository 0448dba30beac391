"""Data with a known truth, and studies of how methods fare on it."""

from stratalens.simulate.strata import maihda_data
from stratalens.simulate.studies.runner import study
from stratalens.simulate.tables.table import table
from stratalens.simulate.trials import trial

__all__ = ["maihda_data", "study", "table", "trial"]
