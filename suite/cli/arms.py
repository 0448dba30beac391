"""What the commands for a trial share: its arms, typed numbers, and the tables that follow the answer."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from stratalens.cli.options import Flag, FurtherTable
from stratalens.core.errors import InputError

Arm = Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)]


@Parameter(name="*", group="Several arms or outcomes")
@dataclass(frozen=True, kw_only=True)
class Several:
    """The options for a trial with more than two arms, or more than one outcome.

    Parameters
    ----------
    other_arms
        What to do with the rows of arms that are not named; by default, stop.
    simultaneous
        Widen the intervals and raise the p-values so that they hold together.
    """

    other_arms: Literal["error", "drop"] | None = None
    simultaneous: Flag = False

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value}


def numbers(flag: str, text: str, example: str) -> list[float]:
    try:
        return [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{flag} takes numbers with commas between them, such as {example}; got {text!r}."
        ) from None


def labels(flag: str, values: list[str]) -> str | list[str]:
    """An arm's label in a file. Only the vaccinated may be several."""
    if len(values) > 1 and flag != "vaccinated":
        raise InputError(f"--{flag} is given {len(values)} times.", "Give the arm's one label.")
    return values if len(values) > 1 else values[0]


def typed_arm(flag: str, values: list[str], read: Callable[[str], Any]) -> Any:
    """An arm's figures or, from ``--vaccinated low=... --vaccinated high=...``, each arm's by name."""
    if flag != "vaccinated" or not any("=" in each for each in values):
        return read(",".join(values))
    named = {name.strip(): text for name, _, text in (each.rpartition("=") for each in values)}
    if "" in named or len(named) < len(values):
        raise InputError(
            "Each vaccine arm needs a name of its own.", "Write --vaccinated low=... --vaccinated high=...."
        )
    return {name: read(text) for name, text in named.items()}


def further_tables(result: Any, names: Collection[str], *, json: bool) -> list[FurtherTable]:
    """Those of the result's tables. The tests are added for JSON, or if the answer does not give them all."""
    from stratalens.core.output.tables.typesetting import typeset

    tables = result.tables()
    tests, several = tables.get("test"), getattr(result, "results", ())
    unsaid = tests is not None and (len(tests) > len(several) if several else tests.index.nlevels > 1)
    wanted = {*names, *["test"] * (json or unsaid)}
    return [
        FurtherTable(name, each, typeset(each))
        for name, each in tables.items()
        if name.rpartition(".")[2] in wanted
    ]
