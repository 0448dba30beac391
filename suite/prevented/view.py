"""What the figures and the report of a prevented fraction are made from."""

from collections.abc import Callable
from dataclasses import dataclass

from stratalens.core.output.view import View
from stratalens.prevented.classical import ClassicalOptions
from stratalens.prevented.trial import Trial


@dataclass(frozen=True)
class PFView(View):
    """`method` gives a classical method's name and description."""

    trial: Trial
    settings: ClassicalOptions
    method: Callable[[str], str]
