"""The tables of standardised values, margins and contrasts."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, batches
from stratalens.core.data.strata import combine
from stratalens.core.design.coding import Coding
from stratalens.core.errors import InputError, in_words, plural
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.predictor import extra_of
from stratalens.core.estimands.values import Values
from stratalens.core.results.notes import Notes
from stratalens.intersectional.margins.setting import level_position, named
from stratalens.intersectional.tables.categories import by_category, summarise_probability
from stratalens.intersectional.tables.strata import with_levels

type Side = Mapping[str, Any]

FIRST_LESS_SECOND = np.array([[1.0, -1.0]])


@dataclass(frozen=True)
class Predictions:
    """The strata's values on one scale.

    Attributes
    ----------
    parts
        One for each category, or else one only.
    basis : (strata, components), optional
        The mean of what the strata's effects multiply, if it is not that of their own members.
    """

    coding: Coding
    fitted: Fitted
    scale: str
    parts: Sequence[Values]
    notes: Notes
    basis: Floats | None = None

    def _link(self, mean: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.coding.family.predictor_of(mean, extra_of(self.fitted.centre), 0 * mean)

    def _inverse(self, eta: Floats) -> Floats:
        return self.coding.family.mean(eta, extra_of(self.fitted.centre))

    @property
    def _is_linear(self) -> bool:
        return self.scale == "link" or self.coding.family.is_gaussian

    def summarise(self, values: Values, level: float) -> pd.DataFrame:
        if self.scale == "probability":
            return summarise_probability(values, level)
        return (
            values.summarise(level) if self._is_linear else values.summarise(level, self._link, self._inverse)
        )

    def ranking_draws(self) -> Floats:
        """Joint draws that are in the order of the strata's values."""
        values = self.parts[0]
        is_plain = self._is_linear or values.point is None
        return (values if is_plain else values.linked(self._link, self._inverse)).draws()

    def joined(self, tables: Sequence[pd.DataFrame], level: float) -> pd.DataFrame:
        """The tables of the `parts` as one."""
        table = by_category(self.coding, tables) if self.scale == "probability" else tables[0]
        table.attrs = {"notes": self.notes, **described(self.coding, self.scale, level)}
        return table


def described(coding: Coding, scale: str, level: float) -> dict[Hashable, Any]:
    """The ``attrs`` that say what a table's ``estimate`` is."""
    family = coding.family
    measure = "risk" if family.gives_risks else "rate" if family.is_count else "mean"
    if family.is_count and not coding.formula.offsets:
        measure = "mean count"
    if family.is_ordinal:
        measure = "probability" if scale == "probability" else "mean score"
    if scale == "link" and not family.is_gaussian:
        measure = f"value on the {family.scale.name} scale"
    if scale == "original":
        measure = "mean"
    return {
        "level": level,
        "measure": measure,
        "percent": ["estimate"] * (measure in {"risk", "probability"}),
    }


def probabilities_table(values: Predictions, sizes: Floats, level: float) -> pd.DataFrame:
    tables = [values.summarise(each, level) for each in values.parts]
    for table in tables:
        table.insert(0, "n", sizes)
    return values.joined([with_levels(values.coding, each) for each in tables], level)


def margin_dimensions(coding: Coding, dimensions: str | Sequence[str]) -> list[int]:
    """The places of the dimensions that were named."""
    given, names = [dimensions] if isinstance(dimensions, str) else dimensions, coding.strata.names
    if not isinstance(given, Sequence | pd.Index | np.ndarray) or not len(given):
        raise InputError(
            "Margins need the name of a dimension, or a list of them.",
            f"The dimensions are {in_words(names)}.",
            code="option",
        )
    return list(dict.fromkeys(names.index(named(each, names, "dimension")) for each in given))


@dataclass(frozen=True)
class Sizes:
    """By stratum: its weight in a mean, its ``n``, and its members. What has under `fewest` is hidden."""

    weight: Floats
    n: Floats
    members: Floats
    fewest: int

    def shares(self, inside: np.ndarray) -> Floats:
        """Each stratum's weight in each of some sets of strata."""
        weights = inside * self.weight
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def margins_table(values: Predictions, sizes: Sizes, places: Sequence[int], level: float) -> pd.DataFrame:
    strata, words = values.coding.strata, values.coding.words
    margin, example = combine(list(strata.levels[:, places].T))
    names = [strata.names[place] for place in places]
    index = pd.MultiIndex.from_frame(strata.table().iloc[example][names])
    shown = np.bincount(margin, sizes.members) >= sizes.fewest
    if others := [name for name in strata.names if name not in names]:
        values.notes.remark(
            "margin-weights",
            f"Each margin is the mean of its strata, weighted by their sizes, so margins can differ in "
            f"their mix of {words.listed(others)}.",
        )
    if not shown.all():
        hidden = int((~shown).sum())
        values.notes.remark(
            "margins-hidden",
            f"Of the {plural(len(shown), 'margin')}, {hidden:,} with fewer than {sizes.fewest:,} members "
            f"{'is' if hidden == 1 else 'are'} not shown.",
        )
    tables, rows = [], np.arange(len(example))
    for each in values.parts:
        sums = (
            each.summed(sizes.shares(rows[part, None] == margin))
            for part in batches(len(rows), 1, budget=200)
        )
        table = pd.concat([values.summarise(part, level) for part in sums])
        table.insert(0, "n", np.bincount(margin, sizes.n).astype(np.int64))
        tables.append(table.set_axis(index if len(names) > 1 else index.get_level_values(0))[shown])
    return values.joined(tables, level)


def read_side(coding: Coding, side: Side) -> tuple[np.ndarray, str]:
    """Which strata are on one side of a contrast, and its name in words."""
    strata = coding.strata
    if not isinstance(side, Mapping):
        example = {strata.names[0]: strata.dimensions[0].levels[0]}
        raise InputError(
            f"Each side of a contrast gives dimensions and their levels, as in {example!r}; got {side!r}.",
            code="option",
        )
    words = coding.words.levels({each.name: each.levels for each in strata.dimensions})
    inside, said = np.ones(len(strata), dtype=bool), []
    for name, given in side.items():
        place = strata.names.index(named(name, strata.names, "dimension"))
        dimension = strata.dimensions[place]
        wanted = list(given) if pd.api.types.is_list_like(given) and len(given) else [given]
        codes = sorted({level_position(coding, dimension.name, dimension.levels, each) for each in wanted})
        inside &= np.isin(strata.levels[:, place], codes)
        said.append(" or ".join(words[dimension.name][dimension.levels[code]] for code in codes))
    if not inside.any():
        raise InputError(
            f"No one in the fitted data is in the group {', '.join(said)!r}.",
            "Choose other levels, or name fewer dimensions.",
        )
    return inside, ", ".join(said) or "everyone"


def read_sides(coding: Coding, sizes: Sizes, first: Side, second: Side) -> tuple[np.ndarray, list[str]]:
    """Both sides, if they can be compared and shown."""
    inside, names = zip(*(read_side(coding, each) for each in (first, second)), strict=True)
    if (inside[0] == inside[1]).all():
        raise InputError("Both sides of the contrast hold the same strata.", "Give them different levels.")
    for strata, name in zip(inside, names, strict=True):
        if sizes.members[strata].sum() < sizes.fewest:
            raise InputError(
                f"The group {name!r} has fewer than {sizes.fewest:,} members, so it is hidden.",
                "Name fewer dimensions, or lower suppress_below=.",
                code="hidden",
            )
    return np.array(inside), list(names)


def contrast_table(
    values: Predictions, sizes: Sizes, inside: np.ndarray, names: Sequence[str], level: float
) -> pd.DataFrame:
    strata, notes = values.coding.strata, values.notes
    notes.remark("contrast", f"The first group ({names[0]}) is compared with the second ({names[1]}).")
    if mixed := [
        name
        for name, each in zip(strata.names, strata.levels.T, strict=True)
        if any(np.ptp(each[side]) for side in inside)
    ]:
        notes.remark(
            "margin-weights",
            "Each group's value is the mean of its strata, weighted by their sizes, so the groups can "
            f"differ in their mix of {values.coding.words.listed(mixed)}.",
        )
    tables = []
    for each in values.parts:
        sides = each.summed(sizes.shares(inside))
        table = sides.summed(FIRST_LESS_SECOND).summarise(level).reindex([0, 1])
        table.loc[1] = _ratio(values, sides, level)
        tables.append(table.set_axis(pd.Index(["difference", "ratio"], name="contrast")))
    table = values.joined(tables, level)
    is_share, rows = bool(table.attrs["percent"]), table.index.get_level_values("contrast") == "difference"
    table.attrs |= {
        "percent": [],
        "percent_rows": list(table.index[rows & is_share]),
        "first": names[0],
        "second": names[1],
    }
    return table


def _ratio(values: Predictions, sides: Values, level: float) -> Floats:
    """Its estimate and limits. NaN unless both sides are clearly positive, or clearly negative."""
    signs = np.sign(values.summarise(sides, level).to_numpy())
    if not signs.all() or np.ptp(signs):
        values.notes.warn(
            "no-ratio",
            "There is no ratio, as the two groups' values are not both clearly on the same side of zero.",
        )
        return np.full(3, np.nan)
    if sides.point is None:
        return Values(None, sides.samples[:, :1] / sides.samples[:, 1:]).summarise(level).to_numpy()[0]
    logs = sides.mapped(lambda each: np.log(np.abs(each)), np.reciprocal)
    return np.exp(logs.summed(FIRST_LESS_SECOND).summarise(level).to_numpy()[0])
