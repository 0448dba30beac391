"""Which two arms of a table are compared, and the values that name them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.data.columns import Columns, folded, label, number_in
from stratalens.core.errors import InputError, listing, plural, require_choice
from stratalens.vaccine.rows import frequencies


@dataclass(frozen=True)
class Source:
    """A trial as the user gave it. With a formula the arms are labels, and without one, counts or responses.

    Attributes
    ----------
    beside
        The labels of further vaccine arms, which have comparisons of their own.
    control_option
        The name of the argument that gave `control`.
    """

    formula: str | None
    data: object
    vaccinated: Any
    control: Any
    event: object = None
    weights: str | None = None
    other_arms: str = "error"
    beside: tuple[object, ...] = ()
    control_option: str = "control"

    def __post_init__(self) -> None:
        require_choice("other_arms", self.other_arms, ("error", "drop"))


def has_label(values: pd.Categorical, wanted: object) -> np.ndarray:
    """Which rows have that label, in any spelling."""
    return np.array([folded(level) == folded(wanted) for level in values.categories])[values.codes]


def label_meant(columns: Columns, name: str, wanted: object) -> str:
    """The label that a value stands for. In a labelled column it may be given by its code."""
    labels, text = columns.value_labels.get(name, {}), label(wanted)
    by_label = next((each for each in labels if folded(each) == folded(wanted)), None)
    by_code = next((each for each, code in labels.items() if code in (number_in(text), text)), None)
    if by_label and by_code and by_label != by_code:
        columns.notes.warn(
            "label-or-code",
            f"In {name!r}, {text} is both a label and the code of {by_code!r}. It is taken as the label.",
            f"For the other, write {by_code!r}.",
        )
    return by_label or by_code or text


def with_codes(columns: Columns, name: str, levels: pd.Index) -> str:
    """The levels for a message, each of a labelled column after its code."""
    codes = columns.value_labels.get(name, {})
    return listing(f"{label(codes[each])} = {each}" if each in codes else each for each in levels)


def named_arms(
    columns: Columns, arms: pd.Categorical, name: str, source: Source
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Keep the rows of all named arms. Gives those that are vaccinated and compared, and the two labels."""
    column, names = name.strip("`"), []
    for option, wanted in {"vaccinated": source.vaccinated, source.control_option: source.control}.items():
        names.append(label_meant(columns, column, wanted))
        if wanted is None or not has_label(arms, names[-1]).any():
            raise InputError(
                f"{option}={wanted!r} is not a label in {name!r}, whose complete rows have "
                f"{with_codes(columns, column, arms.categories)}.",
                "With a formula, give each arm's label; the arm is the first term after ~.",
            )
    if folded(names[0]) == folded(names[1]):
        raise InputError(
            f"vaccinated= and {source.control_option}= are both {names[1]!r}.", "Name two different arms."
        )
    treated, control = (has_label(arms, each) for each in names)
    other = ~(treated | control)
    for each in source.beside:
        other &= ~has_label(arms, label_meant(columns, column, each))
    labels = np.asarray(arms, dtype=object)
    if source.other_arms == "error":
        columns.refuse(
            other,
            labels,
            f"{name!r} has {'a further' if source.beside else 'a third'} arm",
            "To compare it with the controls too, list it as a further vaccine arm. To leave it out, use "
            "other_arms='drop'.",
        )
    elif other.any():
        columns.notes.remark(
            "other-arms",
            f"Dropped {plural(int(frequencies(columns)[other].sum()), 'row')} of other arms in {name!r}: "
            f"{listing(dict.fromkeys(labels[other]))}.",
        )
    columns.keep(~other)
    return treated[~other], (treated | control)[~other], names


def select_arms(
    columns: Columns, arms: pd.Categorical, name: str, source: Source
) -> tuple[np.ndarray, list[str]]:
    """Keep the rows of the two arms. Gives which of them are vaccinated, and the two labels."""
    treated, compared, names = named_arms(columns, arms, name, source)
    columns.keep(compared)
    return treated[compared], names
