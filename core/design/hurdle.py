"""The two parts of a hurdle model: whether the outcome is above zero, and its amount where it is."""

import numpy as np

from stratalens.core.arrays import Floats
from stratalens.core.data.columns import Columns
from stratalens.core.errors import InputError
from stratalens.core.formula.expression import State
from stratalens.core.formula.parse import Formula

PARTS = ("any", "amount")


def has_any(columns: Columns, formula: Formula, state: State) -> Floats:
    """1 where the outcome is above zero, and 0 where it is zero."""
    values, what = formula.outcome[0].numbers(columns, state), f"The outcome {formula.outcome_name!r}"
    remedy = "A hurdle model needs zeros and positive amounts. Correct or drop those rows."
    columns.refuse(values < 0, values, f"{what} is negative", remedy)
    if not values.any():
        raise InputError(f"{what} has only zeros, so there is no amount to analyse.")
    if values.all():
        raise InputError(
            f"{what} has no zeros, so there is no hurdle to cross.",
            f"For a count use family='negbinomial'; for an amount, write log({formula.outcome_name}).",
        )
    return np.sign(values)


def keep_amounts(columns: Columns, formula: Formula, state: State) -> None:
    """Leave only the rows that have any."""
    columns.keep(formula.outcome[0].numbers(columns, state) > 0)
    if not len(columns):
        raise InputError(
            f"The outcome {formula.outcome_name!r} has only zeros, so there is no amount to analyse."
        )
