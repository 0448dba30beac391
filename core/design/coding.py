"""The coding of predictors: estimated from the fitted rows, saved, and applied to new data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from stratalens.core.arrays import Floats, Ints, constant, picked, ranks
from stratalens.core.data.columns import Columns
from stratalens.core.data.labels import Labels
from stratalens.core.data.strata import Dimension, Strata
from stratalens.core.design.clock import Clock, read_time
from stratalens.core.design.derived import (
    Crossings,
    add_groupings,
    drop_undefined,
    optional_columns,
    source_columns,
)
from stratalens.core.design.options import DesignOptions, Roles
from stratalens.core.families import Family, make_family
from stratalens.core.families.survival import Survival, Timeline
from stratalens.core.files.notes import notes_on
from stratalens.core.formula.covariates import Covariates
from stratalens.core.formula.expression import Expression, State, Value
from stratalens.core.formula.parse import Formula, parse_formula

type ModelKind = Literal["null", "adjusted", "joint", "crossed"]

DISPERSION_PARTS = {"dimensions": ["main effects"], "strata": ["main effects", "interactions"]}
"""What the log of the residual SD varies by."""


@dataclass(frozen=True)
class Slope:
    """The variable that has a random slope over strata: time, or an exposure.

    A number enters as powers of its distance from `origin`, and a category as dummies for `levels`.
    If the time is a date, `clock` makes it a number.
    """

    name: str
    origin: float = 0.0
    degree: int = 1
    levels: tuple[str, ...] = ()
    clock: Clock | None = None

    @property
    def components(self) -> list[str]:
        if self.levels:
            return [f"{self.name}[{level}]" for level in self.levels[1:]]
        shifted = f"({self.name} - {self.origin:g})".replace("- -", "+ ") if self.origin else self.name
        return [shifted if power == 1 else f"{shifted}^{power}" for power in range(1, self.degree + 1)]

    def basis(self, values: Floats) -> Floats:
        """(rows, 1 + components), from numbers or from positions among the levels."""
        if self.levels:
            return np.column_stack([np.ones(len(values)), values[:, None] == np.arange(1, len(self.levels))])
        return np.column_stack([(values - self.origin) ** power for power in range(self.degree + 1)])


@dataclass(frozen=True)
class Predictors:
    """The predictors of some rows.

    Attributes
    ----------
    covariates : (rows, columns)
    basis : (rows, components)
        What a stratum's effects multiply: 1, then the slope's terms.
    levels : (rows, dimensions)
        In a design these are narrow, and a basis or an offset that does not vary is a `constant`.
    offset : (rows,)
    """

    covariates: Floats
    basis: Floats
    levels: Ints
    offset: Floats

    def __getitem__(self, rows: Ints | slice) -> "Predictors":
        return Predictors(self.covariates[rows], self.basis[rows], self.levels[rows], self.offset[rows])


@dataclass(frozen=True)
class Coding:
    """All that is needed to build a model matrix: formula, family, strata, levels and transforms."""

    formula: Formula
    options: DesignOptions
    family: Family
    strata: Strata
    state: State
    covariate_names: tuple[str, ...]
    n_null: int
    slope: Slope | None
    contexts: dict[str, tuple[str, ...]]
    value_labels: dict[str, dict[str, float]] = field(default_factory=dict)
    interactions: tuple[tuple[str, str], ...] = ()
    """Pairs of dimensions whose interaction is fixed. Only a stepwise path has any, and it saves none."""

    @cached_property
    def covariates(self) -> Covariates:
        return Covariates.sort(self.formula.terms, [] if self.options.as_written else self.strata.names)

    @property
    def vpc_exposure(self) -> float | None:
        """The amount of exposure that a count's VPC is given for. None if it is that of a row."""
        if not (self.family.is_count and self.formula.offsets) or self.options.exposure == "row":
            return None
        return float(self.options.exposure or 1)

    @property
    def is_of_rates(self) -> bool:
        """Whether the rows are stretches of person-time, which could be cut otherwise for the same fit."""
        return self.family.adds_over_exposure and bool(self.formula.offsets)

    @property
    def words(self) -> Labels:
        """The words for its variables."""
        return Labels(self.options.labels or {})

    @property
    def components(self) -> list[str]:
        """Names for the columns of the basis."""
        return ["Intercept", *(self.slope.components if self.slope else [])]

    @property
    def stratum_components(self) -> list[str]:
        """Those in which the strata differ."""
        return self.components if self.options.stratum_slope else self.components[:1]

    @property
    def is_logged(self) -> bool:
        """Whether the model is a linear one of the outcome's logarithm."""
        return self.family.is_gaussian and (self.formula.is_logged or self.options.part == "amount")

    @property
    def has_amounts(self) -> bool:
        """Whether the strata have values in the outcome's own units, beside those that are modelled."""
        return self.is_logged or self.options.part == "any"

    def labels(self, kind: ModelKind) -> dict[str, list[str]]:
        """The labels of a model's parameters along each dimension, but for ``term`` and ``person``."""
        found = {
            "stratum": self.strata.labels,
            "component": self.components,
            "other_component": self.components,
        }
        if self.slope:
            found["slope"] = self.components[1:]
        if self.family.n_extra and not self.family.has_theta:
            found["interval" if self.family.is_survival else "inner_category"] = self.family.extra_labels
        if self.options.dispersion:
            found["dispersion_part"] = DISPERSION_PARTS[self.options.dispersion]
        dimensions = {each.name: each.levels for each in self.strata.dimensions if len(each.levels) > 1}
        for role, terms in (
            ("dimension", dimensions if kind == "crossed" else {}),
            ("context", self.contexts),
        ):
            if terms:
                found[role] = sorted(terms)
                found[f"{role}_level"] = [f"{name}[{level}]" for name in found[role] for level in terms[name]]
        return found

    @property
    def _crossings(self) -> Crossings:
        return self.options.roles.contexts if self.options.roles else {}

    def sources(self, name: str) -> list[str]:
        """The columns that a dimension or a context is made from."""
        return source_columns([name], self.formula, self._crossings)

    def read(
        self, frame: pd.DataFrame, names: Sequence[str], variables: Sequence[Expression] = ()
    ) -> Columns:
        """A new table's rows that have those dimensions, contexts or columns, and those variables."""
        parts = [part for name in names for part in self._crossings.get(name, [name])]
        variables = [*variables, *filter(None, map(self.formula.computed, parts))]
        plain = [part for part in parts if not self.formula.computed(part)]
        used = [*(name for each in variables for name in each.columns), *plain]
        columns = Columns.select(frame, used)
        columns.left_out = "No prediction for"
        columns.value_labels = self.value_labels | columns.value_labels
        columns.drop_incomplete(optional_columns(variables, plain))
        drop_undefined(columns, variables, self.state)
        add_groupings(columns, names, self.formula, self._crossings, self.state)
        columns.notes += notes_on(frame, used)
        return columns

    def evaluate(self, columns: Columns, dimensions: Mapping[str, pd.Categorical]) -> "Variables":
        """The formula's variables in each row."""
        offset = sum(
            (each.numbers(columns, self.state) for each in self.formula.offsets), constant(0, len(columns))
        )
        along = self.along(columns)
        return Variables(self.covariates.evaluate(columns, dimensions, self.state), offset, along)

    def along(self, columns: Columns) -> Floats | None:
        """Each row's time or exposure, if the strata have a slope."""
        if self.options.time:
            return read_time(columns, self.options.time, self.slope.clock if self.slope else None)
        if (exposure := self.formula.strata.slope) and self.slope and self.slope.levels:
            found = pd.Categorical(exposure.evaluate(columns, self.state))
            return columns.codes_in(found, self.slope.levels, repr(exposure.text)).astype(float)
        return exposure.numbers(columns, self.state) if exposure else None

    def predictors(self, variables: "Variables", levels: Ints) -> Predictors:
        matrix, _, _ = self.covariates.matrix(variables.covariates, len(levels))
        return Predictors(matrix, self.basis(variables.along, len(levels)), levels, variables.offset)

    def basis(self, along: Floats | None, rows: int) -> Floats:
        return self.slope.basis(along) if self.slope and along is not None else constant(1, rows)[:, None]

    def fixed_names(self, kind: ModelKind) -> dict[str, list[str]]:
        """The names of the columns of `fixed`, block by block."""
        components, slopes = self.components, self.stratum_components[1:]
        blocks = {
            "intercept": components[:1],
            "null": list(self.covariate_names[: self.n_null]),
            "slope": components[1:],
        }
        if kind in {"adjusted", "joint"}:
            main = self.strata.dummies(self.strata.levels)[1]
            blocks["main"] = main
            if slopes:
                blocks["main_slope"] = [f"{name}:{component}" for component in slopes for name in main]
        if kind != "null":
            blocks["crossed"] = list(self.covariate_names[self.n_null :])
            for pair in self.interactions:
                names = self.strata.products(self.strata.levels, pair)[1]
                blocks["crossed"] += names + [f"{name}:{each}" for each in slopes for name in names]
        return blocks

    def fixed(self, kind: ModelKind, rows: Predictors) -> Floats:
        """The fixed-effects matrix of a model, before aliased columns are dropped."""
        blocks = [rows.basis[:, :1], rows.covariates[:, : self.n_null], rows.basis[:, 1:]]
        basis = rows.basis.T[: len(self.stratum_components)]
        if kind in {"adjusted", "joint"}:
            main = self.strata.dummies(rows.levels)[0]
            blocks += [main * component[:, None] for component in basis]
        if kind != "null":
            blocks.append(rows.covariates[:, self.n_null :])
            for pair in self.interactions:
                products = self.strata.products(rows.levels, pair)[0]
                blocks += [products * component[:, None] for component in basis]
        return np.concatenate(blocks, axis=1)

    def to_json(self) -> dict[str, Any]:
        return {
            "formula": self.formula.text,
            "options": asdict(self.options),
            "family": {key: getattr(self.family, key) for key in ("name", "link", "levels", "scores")}
            | ({"timeline": asdict(self.family.timeline)} if isinstance(self.family, Survival) else {}),
            "dimensions": [asdict(dimension) for dimension in self.strata.dimensions],
            "strata": self.strata.levels.tolist(),
            "state": self.state,
            "covariate_names": self.covariate_names,
            "n_null": self.n_null,
            "slope": asdict(self.slope) if self.slope else None,
            "contexts": self.contexts,
            "value_labels": self.value_labels,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Coding":
        def frozen(record: dict[str, Any]) -> dict[str, Any]:
            return {key: tuple(value) if isinstance(value, list) else value for key, value in record.items()}

        dimensions = tuple(Dimension(**frozen(each)) for each in saved["dimensions"])
        slope = frozen(saved["slope"] or {})
        if slope.get("clock"):
            slope["clock"] = Clock(**slope["clock"])
        chosen: dict[str, Any] = {"format_1": "roles" not in saved["options"], "exposure": "row"}
        chosen |= frozen(saved["options"])
        formula = parse_formula(saved["formula"], format_1=chosen["format_1"])
        if roles := chosen.get("roles"):
            term, names, orders = tuple(roles["term"]), tuple(roles["dimensions"]), roles["orders"] or {}
            chosen["roles"] = Roles(term, names, frozen(roles["contexts"]), frozen(orders))
            formula = formula.with_strata(term)
        options = DesignOptions(**chosen)
        described = frozen(saved["family"])
        if "timeline" in described:
            described["timeline"] = Timeline(**frozen(described["timeline"]))
        family = make_family(**described, theta=options.theta)
        if "scores" not in saved["family"]:
            # Format 1 scored the levels 1, 2, ..., and rows that are read again must be scored alike.
            options = options.scored_as(family)
        return cls(
            formula=formula,
            options=options,
            family=family,
            strata=Strata(dimensions, np.array(saved["strata"], dtype=np.int64)),
            state=saved["state"],
            covariate_names=tuple(saved["covariate_names"]),
            n_null=saved["n_null"],
            slope=Slope(**slope) if slope else None,
            contexts=frozen(saved["contexts"]),
            value_labels=saved.get("value_labels", {}),
        )


@dataclass(frozen=True)
class Variables:
    """By row: the covariates before dummy coding, the offset, and the time or exposure."""

    covariates: dict[str, Value]
    offset: Floats
    along: Floats | None

    def __getitem__(self, rows: Ints) -> "Variables":
        covariates = {name: value[rows] for name, value in self.covariates.items()}
        return Variables(
            covariates, picked(self.offset, rows), None if self.along is None else self.along[rows]
        )

    def keys(self) -> list[np.ndarray]:
        """Codes that are equal in two rows only if all their variables are, in order of value."""
        keys = []
        for value in (*self.covariates.values(), self.offset, self.along):
            if isinstance(value, pd.Categorical):
                keys.append(value.codes)
            elif value is not None:
                varying = [each for each in value.reshape(len(value), -1).T if each.min() < each.max()]
                keys += map(ranks, varying)
        return keys
