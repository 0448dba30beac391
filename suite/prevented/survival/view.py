"""What the figures and the report of times to an event are made from."""

from dataclasses import dataclass

from stratalens.core.output.view import Table
from stratalens.vaccine.view import TrialView


@dataclass(frozen=True)
class SurvivalView(TrialView):
    periods: Table
