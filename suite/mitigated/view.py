"""What the figures and the report of a mitigated fraction are made from."""

from dataclasses import dataclass

from stratalens.core.output.view import Table, View


@dataclass(frozen=True)
class MFView(View):
    rank_table: Table
    excluded: Table
