"""What the figures and the report of a mitigated fraction are made from."""

from dataclasses import dataclass

from stratalens.core.output.view import Table
from stratalens.vaccine.view import TrialView


@dataclass(frozen=True)
class MFView(TrialView):
    rank_table: Table
    excluded: Table
