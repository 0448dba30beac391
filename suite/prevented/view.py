"""What the figures and the report of a prevented fraction are made from."""

from collections.abc import Callable
from dataclasses import dataclass

from stratalens.core.output.view import Table
from stratalens.prevented.classical import ClassicalOptions
from stratalens.prevented.trial import Trial
from stratalens.vaccine.view import TrialView


@dataclass(frozen=True)
class PFView(TrialView):
    """`method` gives a classical method's name and description."""

    trial: Trial
    settings: ClassicalOptions
    method: Callable[[str], str]
    risk_difference: Table
