"""The tables and the report of a study."""

import pandas as pd

from stratalens.core.errors import in_words, plural
from stratalens.core.output.account import Account
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.view import View
from stratalens.core.results.display import percent


def study_tables(view: View) -> dict[str, pd.DataFrame]:
    return {"measures": captioned(view.table(), "Each measure, followed by its Monte Carlo standard error")}


def _findings(view: View) -> list[str]:
    found = []
    for method, rows in view.table().groupby(level="analysis", sort=False):
        if (coverage := rows["coverage"].dropna()).empty:
            found.append(f"The coverage of {method} is unknown: it gave no interval, or there is no truth.")
            continue
        span = " to ".join(dict.fromkeys(map(percent, (coverage.min(), coverage.max()))))
        over = ", depending on the scenario and quantity" * (len(coverage) > 1)
        found.append(
            f"The intervals of {method} held the truth in {span} of the data sets that gave one{over}; the "
            f"nominal level is {view.level * 100:.4g}%."
        )
    return found


def study_account(view: View) -> Account:
    coverage, count = view.dataset("measures")["coverage"], view.details["replicates"]
    factors = [f"{name} ({', '.join(map(str, coverage[name].to_numpy()))})" for name in coverage.dims[:-2]]
    methods = [
        f"We simulated {plural(count, 'data set')}"
        + (f" for each combination of {in_words(factors)}" if factors else "")
        + f", and analysed each by {in_words(map(str, coverage['analysis'].to_numpy()))}.",
        "Bias and root mean squared error (RMSE) are over the data sets that gave an estimate, and coverage "
        "and width over those that gave an interval.",
        f"Each measure has its Monte Carlo standard error {cite('Morris et al. 2019')}.",
    ]
    # The summary holds the same figures, one to a row.
    return Account(study_tables(view), methods, _findings(view))
