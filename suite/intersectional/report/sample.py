"""The tables and the report of a sample's description."""

import pandas as pd

from stratalens.core.output.account import Account
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.view import View

_CAPTIONS = {
    "sample": "The variables among the analysed rows",
    "strata": "The size of each stratum, smallest first",
    "empty": "Combinations of levels that have no complete row",
    "missing": "Missing values in each column",
}


def sample_tables(view: View) -> dict[str, pd.DataFrame]:
    tables = {kind: captioned(view.table(kind), caption) for kind, caption in _CAPTIONS.items()}
    return {kind: table for kind, table in tables.items() if len(table)}


def sample_account(view: View) -> Account:
    found = view.summary()["estimate"]
    methods = [
        f"Of {found['n_rows'] + found['n_dropped']:,.0f} rows, we described the {found['n_rows']:,.0f} that "
        f"would be analysed with the formula {view.details['formula']}; the notes say why any others were "
        "left out. Strata are the combinations of the dimensions' levels that have members. No "
        "model was fitted."
    ]
    return Account(view.tables(), methods)
