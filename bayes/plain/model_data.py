"""The arrays and labels that a plain PyMC model is made from, with one row for each observation."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stratalens.core.arrays import Floats, Ints
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.families.survival import Survival
from stratalens.core.mixed.model import MixedModel


class CrossedTerms(NamedTuple):
    """The contexts, or the dimensions, whose levels lie end to end in order of name.

    `owner` has each level's term, and `levels` each row's level of each term.
    """

    owner: Ints
    levels: Ints


@dataclass(frozen=True)
class ModelData:
    """Arrays are by row. `repeats` holds frequency or sampling weights, and `precision` precision weights.

    For a time to an event, a row is one person in one `interval` of the baseline.
    """

    model: MixedModel
    coords: dict[str, Any]
    y: np.ndarray
    trials: Ints | None
    repeats: Floats | None
    precision: Floats | None
    x: Floats
    offset: Floats
    basis: Floats
    stratum: Ints
    person: Ints | None
    crossed: dict[str, CrossedTerms]
    known_theta: float | None
    interval: Ints | None = None

    @classmethod
    def of(cls, design: Design, model: MixedModel, *, individuals: bool = False) -> "ModelData":
        """`model` must not be compressed. With `individuals`, frequency weights become repeated rows."""
        coding, rows = design.coding, design.rows
        is_weighted = not rows.precision and bool((rows.weight != 1).any())
        row = np.arange(design.n_rows)
        if individuals and is_weighted and not coding.options.sampling_weights:
            row, is_weighted = np.repeat(row, rows.weight.astype(np.int64)), False
        y, exposure, interval = rows.y[row], np.ones(len(row)), None
        if isinstance(coding.family, Survival):
            assert rows.follow_up is not None
            entry, end = rows.follow_up[row].T
            person, interval, y, exposure = coding.family.timeline.split(entry, end, y)
            row = row[person]
        cell, labels = design.cell[row].astype(np.int64), coding.labels(model.kind)
        position = design.columns.frame.index.to_numpy()
        coords: dict[str, Any] = {
            "row": position if len(row) == len(position) else np.arange(len(row)),
            "term": list(model.names),
        }
        coords |= labels
        if design.person is not None:
            coords["person"] = design.people
        if model.kind == "joint":
            coords["main_contrast"] = range(model.contrasts.shape[1])
        if coding.options.dispersion:
            coords["dispersion_contrast"] = range(model.family.n_extra - 1)
        crossed: dict[str, CrossedTerms] = {
            role: _crossed(model, role, cell) for role in ("dimension", "context") if role in labels
        }
        return cls(
            model=model,
            coords=coords,
            y=y if coding.family.is_gaussian else y.astype(np.int64),
            trials=rows.trials[row].astype(np.int64) if rows.trials.max() > 1 else None,
            repeats=rows.weight[row] if is_weighted else None,
            precision=rows.weight[row] if rows.precision else None,
            x=_fixed_columns(design, model)[cell],
            offset=design.cells.offset[cell] + np.log(exposure),
            basis=design.cells.basis[cell],
            stratum=design.stratum[cell],
            person=None if design.person is None else design.person[cell],
            crossed=crossed,
            known_theta=coding.options.theta,
            interval=interval,
        )

    @property
    def kind(self) -> ModelKind:
        return self.model.kind

    @property
    def scale(self) -> float:
        """The scale of the default priors on SDs: the outcome's SD, or 1 on the scale of a link."""
        return self.model.scale

    @property
    def slope_scales(self) -> Floats:
        """The same for each slope: per root mean square of the term that it multiplies."""
        return self.model.scale / self.model.strata.units[1:]

    @property
    def has_slopes(self) -> bool:
        return self.basis.shape[1] > 1

    def has_slopes_in(self, group: str) -> bool:
        """Whether the strata, or the people, have slopes."""
        return self.has_slopes and (group != "stratum" or self.model.strata.has_slopes)

    def by_component(self, group: str) -> tuple[str, ...]:
        """The dimension over the intercept and slopes, which a group without slopes does not have."""
        return ("component",) * self.has_slopes_in(group)


def _crossed(model: MixedModel, role: str, cell: Ints) -> CrossedTerms:
    terms = sorted((term for term in model.terms if term.role == role), key=lambda term: term.name)
    sizes = np.array([term.size for term in terms])
    levels = np.column_stack([term.codes[cell] for term in terms]) + np.cumsum(sizes) - sizes
    return CrossedTerms(np.repeat(np.arange(len(terms)), sizes), levels)


def _fixed_columns(design: Design, model: MixedModel) -> Floats:
    if model.kind == "joint" and design.coding.covariates.crossed:
        # Terms that cross a covariate with a dimension lose their main effects, which are random here.
        return model.columns.T @ np.linalg.inv(model.to_raw)
    return design.coding.fixed(model.kind, design.cells)[:, model.positions]
