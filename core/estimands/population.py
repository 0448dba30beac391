"""The sample as a standard population: its covariates, without its strata and outcomes.

Every column of a model matrix is a product of factors. Placing someone in a stratum, or fixing a covariate,
replaces some factors by known numbers, and leaves a product of the others: a *feature*. So the linear
predictor is linear in the features, whatever is fixed. That lets alike members be merged into a point at
their mean features, with the covariance that is lost kept as one matrix for all points.
"""

import heapq
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from stratalens.core.arrays import Floats, Ints, batches, group_sum
from stratalens.core.data.strata import combine
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import Coding, Variables
from stratalens.core.errors import InputError, listing
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.members import context_indicators, member_weights
from stratalens.core.formula.covariates import Factor, Product
from stratalens.core.formula.expression import Value

SLOPE, OFFSET, CONTEXT = "`slope`", "`offset`", "`context` "
"""Variables beside the covariates: the slope's basis, the offset, and a model's fitted context effects."""


def variable_columns(coding: Coding) -> dict[str, tuple[str, ...]]:
    """The columns that each variable is made from. A count's offset is a weight, and no variable."""
    terms, slope = (*coding.covariates.null, *coding.covariates.crossed), coding.formula.strata.slope
    found = {each.text: each.columns for term in terms for each in term}
    if coding.slope:
        found[SLOPE] = slope.columns if slope and not coding.options.time else (str(coding.options.time),)
    if coding.formula.offsets and not coding.family.is_count:
        found[OFFSET] = tuple(name for each in coding.formula.offsets for name in each.columns)
    return found


def factor_values(variables: Mapping[str, Value], factor: Factor) -> Floats:
    value, position = variables[factor[0]], factor[1]
    if isinstance(value, pd.Categorical):
        return np.asarray(value.codes == position, dtype=float)
    return value if position is None else value[:, position]


def feature_of(product: Product, known: Collection[str]) -> Product:
    """What is left of a product when some variables are known."""
    return tuple(sorted((each for each in product if each[0] not in known), key=lambda each: each[0]))


@dataclass(frozen=True)
class Population:
    """Weighted points that stand for the sample.

    Attributes
    ----------
    products
        The factors of each column of the covariates' matrix.
    of_strata
        Each stratum's value of the factors that are made from the dimensions.
    values : (points, features)
        The first feature is the empty product, 1.
    weight : (points,)
        Adds up to 1.
    people : (points,)
        How many individuals a point stands for, at the least.
    contexts : (points, levels), optional
        Each point's share in each level of the contexts.
    within : (features, features), optional
        If members who differ were merged, the features' covariance within points.
    """

    products: Sequence[Product]
    of_strata: Mapping[Factor, Floats]
    features: Sequence[Product]
    values: Floats
    weight: Floats
    people: Floats
    contexts: sparse.csr_array | None
    within: Floats | None = None

    def __len__(self) -> int:
        return len(self.weight)

    @classmethod
    def of(
        cls,
        design: Design,
        fits: Sequence[Fitted],
        fixed: Collection[str] = (),
        by_row: Variables | None = None,
    ) -> "Population":
        """The members who differ in any but the `fixed` variables. `by_row` replaces the design's."""
        coding, own = design.coding, _named(design.coding, design.variables)
        first = design.variables[np.zeros(1, dtype=np.int64)]
        products = coding.covariates.coded(first.covariates, 1)[1]
        whole = [*products, *(((SLOPE, k),) for k in range(1, len(coding.components)))]
        whole += [((OFFSET, None),)] * (OFFSET in own)
        of_strata = _stratum_factors(design, own, whole)
        known = {*fixed, *(name for name, _ in of_strata)}
        left = [feature_of(each, known) for each in whole]
        parts = (part for each in left for size in range(len(each) + 1) for part in combinations(each, size))
        features = list(dict.fromkeys([(), *parts]))

        weight, people, cell = (
            member_weights(design),
            design.members / design.copies,
            np.arange(len(design.stratum)),
        )
        if design.person is not None:
            people = 1 / np.bincount(design.person)[design.person]
        if by_row is not None:
            exposure = np.exp(by_row.offset) if coding.family.is_count else 1
            own, cell = _named(coding, by_row), design.cell.astype(np.int64)
            weight, people = design.rows.weight * design.rows.trials * exposure, np.ones(len(cell))
        free = Variables({name: each for name, each in own.items() if name not in known}, np.zeros(1), None)
        keys = [np.zeros(len(cell), dtype=np.int64), *(each[cell] for each in design.context.values())]
        point, example = combine([*keys, *free.keys()])
        distinct = {name: each[example] for name, each in free.covariates.items()}
        values = np.ones((len(features), len(example)))
        for row, feature in zip(values, features, strict=True):
            for factor in feature:
                row *= factor_values(distinct, factor)
        if (contexts := context_indicators(design)) is not None:
            contexts = contexts[cell[example]]
            features += [((CONTEXT + each.kind, None),) for each in fits]
            values = np.vstack(
                [values, *(contexts @ each.centre["effect_context"].to_numpy()[0] for each in fits)]
            )
        weight, people = (group_sum(each, point, len(example)) for each in (weight, people))
        return cls(products, of_strata, features, values.T, weight / weight.sum(), people, contexts)

    def merged(self, keys: Floats, most: int, fewest: float = 0) -> "Population":
        """At most so many points, each of at least `fewest` individuals, who are alike in (points, keys)."""
        if len(self) <= most and (len(self) == 1 or self.people.min() >= fewest):
            return self
        point = _partition(keys, self.weight, self.people, most, fewest)
        count = int(point.max()) + 1
        weight, people = group_sum(self.weight, point, count), group_sum(self.people, point, count)
        share = self.weight / np.where(weight > 0, weight, 1)[point]
        average = sparse.csc_array((share, point, np.arange(len(self) + 1)), (count, len(self)))
        values = average @ self.values
        within = np.zeros((len(self.features),) * 2) if self.within is None else self.within.copy()
        for part in batches(len(self), len(self.features)):
            rest = self.values[part] - values[point[part]]
            within += (rest.T * self.weight[part]) @ rest
        contexts = None if self.contexts is None else sparse.csr_array(average @ self.contexts)
        return replace(self, values=values, weight=weight, people=people, contexts=contexts, within=within)

    def to_dataset(self, strata: int) -> xr.Dataset:
        found = xr.Dataset(
            {
                "values": (("point", "feature"), self.values),
                "weight": ("point", self.weight),
                "people": ("point", self.people),
            },
            attrs={"factors": json.dumps([self.products, list(self.of_strata), self.features])},
        )
        if self.of_strata:
            found["of_strata"] = (
                ("factor", "stratum"),
                np.reshape(list(self.of_strata.values()), (-1, strata)),
            )
        if self.within is not None:
            found["within"] = ("feature", "other_feature"), self.within
        if self.contexts is not None:
            shares = self.contexts.tocoo()
            found.update(
                {
                    "share": ("pair", shares.data),
                    "share_point": ("pair", shares.row),
                    "share_level": ("pair", shares.col),
                }
            )
            found.attrs["levels"] = shares.shape[1]
        return found

    @classmethod
    def from_dataset(cls, group: xr.Dataset) -> "Population":
        def frozen(factors: Any) -> Product:
            return tuple((name, position) for name, position in factors)

        products, factors, features = json.loads(group.attrs["factors"])
        saved, contexts = {name: each.to_numpy() for name, each in group.items()}, None
        if "share" in saved:
            shape = len(saved["weight"]), int(group.attrs["levels"])
            contexts = sparse.csr_array((saved["share"], (saved["share_point"], saved["share_level"])), shape)
        return cls(
            [frozen(each) for each in products],
            dict(zip(frozen(factors), saved.get("of_strata", []), strict=True)),
            [frozen(each) for each in features],
            saved["values"],
            saved["weight"],
            saved["people"],
            contexts,
            saved.get("within"),
        )


def _named(coding: Coding, variables: Variables) -> dict[str, Value]:
    found = {**variables.covariates, OFFSET: variables.offset}
    if coding.slope:
        found[SLOPE] = coding.basis(variables.along, len(variables.offset))
    return {name: found[name] for name in variable_columns(coding)}


def dimension_columns(coding: Coding) -> set[str]:
    """The dimensions, and the columns that they are made from."""
    return {each for name in coding.strata.names for each in (name, *coding.sources(name))}


def _stratum_factors(
    design: Design, variables: Mapping[str, Value], products: Sequence[Product]
) -> dict[Factor, Floats]:
    """The factors that are made from the dimensions, and so change when someone is put in another stratum."""
    made_from, dimensions = variable_columns(design.coding), dimension_columns(design.coding)
    first, found = np.searchsorted(design.stratum, np.arange(len(design.coding.strata))), {}
    for factor in dict.fromkeys(each for product in products for each in product):
        if shared := [name for name in made_from[factor[0]] if name in dimensions]:
            values = factor_values(variables, factor)
            if not np.allclose(values, values[first][design.stratum], rtol=1e-12, atol=0):
                raise InputError(
                    f"The model has a term that varies within strata but uses {listing(shared)}, from "
                    "which the strata are made. It has no value for someone placed in another stratum, so "
                    "the values cannot be standardised.",
                    "Use at='members'. To cross a covariate with a dimension, write it as age:sex.",
                    code="cannot-standardise",
                )
            found[factor] = values[first]
    return found


def _partition(keys: Floats, weight: Floats, people: Floats, most: int, fewest: float) -> Ints:
    """Each point's part, from a k-d tree that always splits the part with the largest sum of squares."""
    keys, found = np.ascontiguousarray(keys.T), np.zeros(len(weight), dtype=np.int64)
    queue: list[tuple[float, int, Ints, Floats]] = []

    def offer(number: int, rows: Ints) -> None:
        found[rows] = number
        if len(rows) > 1 and people[rows].sum() >= 2 * fewest and (own := weight[rows]).any():
            rest = keys[:, rows] - keys[:, rows[:1]]
            squares = rest**2 @ own - (rest @ own) ** 2 / own.sum()
            heapq.heappush(queue, (-squares.sum(), number, rows, squares))

    def split(rows: Ints, key: Floats) -> tuple[Ints, Ints] | None:
        rows = rows[np.argsort(key[rows], kind="stable")]
        ordered, own, count = key[rows], weight[rows], np.cumsum(people[rows])
        allowed = (np.diff(ordered) > 0) & (np.minimum(count, count[-1] - count)[:-1] >= fewest - 1e-9)
        if not allowed.any():
            return None
        below = np.cumsum(own)[:-1] / own.sum()
        between = np.cumsum(own * (ordered - np.average(ordered, weights=own)))[:-1] ** 2
        at = 1 + int(np.argmax(np.where(allowed, between / np.maximum(below * (1 - below), 1e-12), -1)))
        return rows[:at], rows[at:]

    count = 1
    if most > 1:
        offer(0, np.arange(len(weight)))
    while queue and count < most:
        _, number, rows, squares = heapq.heappop(queue)
        tried = (split(rows, keys[k]) for k in np.argsort(-squares, kind="stable") if squares[k] > 0)
        if halves := next(filter(None, tried), None):
            offer(number, halves[0])
            offer(count, halves[1])
            count += 1
    return found
