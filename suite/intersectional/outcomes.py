"""One MAIHDA for each of several outcomes, as one result."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from stratalens.comparison import Comparison
from stratalens.core.errors import InputError, listing, require_choice
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.view import Plots
from stratalens.core.results.display import Headline
from stratalens.core.results.notes import owned
from stratalens.core.results.result import assemble, view_of

BY_OUTCOME = ("family", "link", "theta", "outcome_levels", "exposure", "dispersion")


class SeveralOutcomes(Comparison):
    """What `stratalens.maihda` returns for ``c(first, second) ~ ...``. `results` has each one's own."""

    _kind = "outcomes"
    _member = "outcome"

    def summary(self, level: float | None = None, interval: str = "eti") -> pd.DataFrame:
        """Every quantity of every outcome, indexed by quantity and outcome."""
        tables = {name: each.summary(self._level(level), interval) for name, each in self.results.items()}
        flat = {
            name if table.index.nlevels == 1 else f"{name}, {part}": rows
            for name, table in tables.items()
            for part, rows in _by_part(table)
        }
        together = pd.concat(flat, names=[self._member]).swaplevel()
        return together.loc[together.index.unique("quantity")]

    def table(self, *, level: float | None = None) -> pd.DataFrame:
        """The models of all outcomes side by side, in columns such as ``diabetic_null``."""
        tables = [
            view_of(each).table(level=level).add_prefix(f"{name}_") for name, each in self.results.items()
        ]
        together = pd.concat(tables, axis="columns")
        return together.loc[together.index.unique("part")]

    def _tables(self) -> dict[str, pd.DataFrame]:
        models = captioned(
            self.table(), "Fixed effects, on the scale of each link, and variation", level=self.level
        )
        return {"models": models, **super()._tables()}

    def _complete_tree(self) -> xr.DataTree:
        for place, result in enumerate(self.results.values()):
            self.tree[f"result_{place}"] = view_of(result).complete_tree().copy()
        return self.tree

    def _plots(self) -> Plots:
        return {}

    def _headline(self) -> Headline:
        own = {name: view_of(each).headline() for name, each in self.results.items()}
        facts = [f"{name}: {'. '.join(each.facts)}" for name, each in own.items()]
        meaning = " ".join(each.meaning for each in own.values())
        return Headline(
            f"MAIHDA: {self._details['formula']}", facts, self.summary(), self.level, meaning, self.notes
        )


def _by_part(summary: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    """The summary of each part of a hurdle, or else the whole."""
    if summary.index.nlevels == 1:
        return [("", summary)]
    return [(part, rows.droplevel(1)) for part, rows in summary.groupby(level=1, sort=False)]


def _own_value(option: str, given: Any, names: Sequence[str]) -> Mapping[str, Any]:
    """An option's value for each outcome. Families and links may also be listed in the outcomes' order."""
    if isinstance(given, Mapping):
        for name in given:
            require_choice(option, name, names)
        return {name: given.get(name) for name in names}
    if option in ("family", "link") and isinstance(given, list | tuple):
        if len(given) != len(names):
            raise InputError(
                f"{option}= lists {len(given)} values for the outcomes {listing(names)}.",
                "Give one for each.",
            )
        return dict(zip(names, given, strict=True))
    return dict.fromkeys(names, given)


def fit_each(
    formula: str,
    formulas: Mapping[str, str],
    options: Mapping[str, Any],
    check: Callable[..., object],
    fit: Callable[..., Any],
) -> SeveralOutcomes:
    """Each outcome's formula and options go to `check`, so that bad input is met early, and then to `fit`."""
    own = {option: _own_value(option, options[option], list(formulas)) for option in BY_OUTCOME}
    results = {}
    for step, names in ((check, list(formulas)[1:]), (fit, formulas)):
        for name in names:
            try:
                results[name] = step(
                    formulas[name], **{**options, **{key: each[name] for key, each in own.items()}}
                )
            except InputError as error:
                raise error.about(f"For the outcome {name!r}:") from None
    fitted: dict[str, Any] = {name: results[name] for name in formulas}
    views = {name: view_of(each) for name, each in fitted.items()}
    labels = {column: text for each in views.values() for column, text in each.labels.variables.items()}
    whole = assemble(
        SeveralOutcomes,
        {f"result_{place}": each.tree.copy() for place, each in enumerate(views.values())},
        level=options["level"],
        notes=owned({name: each.notes for name, each in views.items()}),
        details={"names": list(fitted), "formula": formula, "seed": options["seed"], "labels": labels},
    )
    whole.results = fitted
    return whole
