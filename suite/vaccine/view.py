"""What the figures and the report of any vaccine trial are made from."""

from dataclasses import dataclass

from stratalens.core.output.view import Table, View


@dataclass(frozen=True)
class TrialView(View):
    """`quantity` is "pf" or "mf". `arms` gives each arm's totals, the vaccinated first."""

    quantity: str
    arms: Table
    test: Table
