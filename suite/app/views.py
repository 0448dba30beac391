"""What a worker sends back to a page: text and pictures, never a frame or a result."""

from dataclasses import dataclass, field
from pathlib import Path

from stratalens.core.output.account import Answer
from stratalens.core.output.tables.typesetting import Typeset


@dataclass(frozen=True)
class Contents:
    """A data file.

    `levels` gives each column's categories, or none if it has too many to choose from. `labels` has the
    variable labels of the columns that have one.
    """

    n_rows: int
    levels: dict[str, list[str]]
    labels: dict[str, str]
    overview: Typeset
    first_rows: Typeset
    notes: list[str]


@dataclass(frozen=True)
class Sizes:
    """The sample before a fit: in words, in tables that list its `strata`, and in short tables."""

    findings: str
    strata: list[Typeset]
    sample: list[Typeset]
    notes: list[str]


@dataclass(frozen=True)
class Outcome:
    """What can be asked of a result, or of one of its several outcomes.

    Attributes
    ----------
    plots
        The options that each kind of plot takes.
    dimensions
        Each dimension's levels.
    labels
        The words for the dimensions and the covariates.
    amounts
        The words for its values in the outcome's own units, if it has any beside those that are modelled.
    strata
        The words for each stratum.
    quantities
        For each kind of plot that takes quantities, the words for those that it can show.
    naming_measures
        What the plot of the predictions' spread can name strata by, with its default last.
    """

    label: str
    plots: dict[str, list[str]]
    dimensions: dict[str, list[str]] = field(default_factory=dict)
    covariates: list[str] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    can_standardise: bool = False
    gives_risks: bool = False
    amounts: str = ""
    is_ordinal: bool = False
    strata: dict[str, str] = field(default_factory=dict)
    quantities: dict[str, dict[str, str]] = field(default_factory=dict)
    naming_measures: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Fit:
    """A result, saved at `path`. If it has only one of the `outcomes`, that one's name is empty."""

    path: Path
    answer: Answer
    notes: list[str]
    facts: list[str]
    summary: Typeset
    diagnostics: list[Typeset]
    outcomes: dict[str, Outcome]


@dataclass(frozen=True)
class Picture:
    """A figure as PNG, with its own size in inches."""

    png: bytes
    width: float
    height: float
    description: str
