"""One mixed model in the form that the engines take: scaled, of full rank, and in as few rows as possible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, sparse

from stratalens.core.arrays import FEW, Floats, Ints, blocks, group_sum, order_free_sum, order_free_total
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind, Predictors
from stratalens.core.errors import InputError, listing
from stratalens.core.families import Family, Observations, Response
from stratalens.core.families.gaussian import Gaussian
from stratalens.core.families.unequal_gaussian import UnequalGaussian
from stratalens.core.labelled import dataset
from stratalens.core.mixed.compression import compress
from stratalens.core.results.notes import Notes

MOST_CROSSED_LEVELS = 3_000


@dataclass(frozen=True)
class Term:
    """A random term: `size` groups, each with one effect for each row of `basis`.

    Attributes
    ----------
    codes : (rows,)
    basis : (components, rows)
        Scaled to a root mean square of 1, by dividing by `units`.
    has_slopes
        If not, the groups differ in their intercepts only, and every other effect has a variance of 0.
    """

    role: Literal["stratum", "person", "dimension", "context"]
    name: str
    codes: Ints
    size: int
    basis: Floats
    units: Floats
    has_slopes: bool = True

    def __len__(self) -> int:
        return len(self.basis)

    @property
    def varying(self) -> int:
        """How many of the components have a variance."""
        return len(self) if self.has_slopes else 1

    @cached_property
    def _is_by_row(self) -> bool:
        """Whether each row is the group of its own number."""
        return self.size == len(self.codes) and bool((self.codes == np.arange(self.size)).all())

    @cached_property
    def _members(self) -> sparse.csr_array:
        """(groups, rows): which rows each group has."""
        rows = len(self.codes)
        starts = np.concatenate([[0], np.bincount(self.codes, minlength=self.size).cumsum()])
        members = np.ones(rows), np.argsort(self.codes, kind="stable"), starts
        return sparse.csr_array(members, shape=(self.size, rows))

    def sums(self, by_row: Floats) -> Floats:
        """The last axis added up within each group. The result may be `by_row` itself."""
        if self._is_by_row:
            return by_row
        if by_row.size <= FEW:
            return group_sum(by_row, self.codes, self.size)
        sums = self._members @ by_row.reshape(-1, len(self.codes)).T
        return np.ascontiguousarray(sums.T).reshape(*by_row.shape[:-1], self.size)

    def by_row(self, by_group: Floats) -> Floats:
        """Each row's value, from its group's on the last axis. The result may be `by_group` itself."""
        return by_group if self._is_by_row else by_group.take(self.codes, axis=-1)


@dataclass(frozen=True)
class MixedModel:
    """η = offset + columns·γ + additive·b + the effects of each term.

    A Gaussian outcome is measured from `center` in units of `scale`, with its offset taken off, and its
    rows are the few that `compress` leaves. For the other families the rows are the design's cells. So they
    are with unequal variances, which the engines take as another family, `UnequalGaussian`.

    Attributes
    ----------
    columns : (coefficients, rows)
        Orthogonal, each with a weighted mean square of 1. The first is the intercept.
    to_raw : (coefficients, coefficients)
        Takes γ to the coefficients of the user's own columns.
    names, positions
        Those columns' names, and their places in `Coding.fixed`.
    additive : (components, contrasts, rows)
        The joint model's main effects, whose coefficients b are random. Empty in other models.
    contrasts : (strata, contrasts)
        Q, which takes b to each stratum's main effects. Its columns are centred and orthogonal.
    nested
        Terms that each lie within the next, and so can be integrated out group by group.
    crossed
        The other terms, which have an intercept only.
    factors
        By row, the dimensions and the categorical covariates. Empty for a Gaussian outcome.
    without
        The places in `Coding.fixed` of the columns that it was asked to leave out.
    """

    kind: ModelKind
    family: Family
    response: Response
    offset: Floats
    columns: Floats
    to_raw: Floats
    names: tuple[str, ...]
    positions: Ints
    additive: Floats
    contrasts: Floats
    nested: tuple[Term, ...]
    crossed: tuple[Term, ...]
    center: float
    scale: float
    notes: tuple[str, ...]
    factors: Mapping[str, pd.Categorical] = field(default_factory=dict)
    without: tuple[int, ...] = ()

    @property
    def terms(self) -> tuple[Term, ...]:
        return (*self.nested, *self.crossed)

    @property
    def strata(self) -> Term:
        return next(term for term in self.terms if term.role == "stratum")

    @cached_property
    def n_random_border(self) -> int:
        """The number of random effects outside the nested terms."""
        return sum(term.size for term in self.crossed) + self.additive.shape[0] * self.additive.shape[1]

    @property
    def n_border(self) -> int:
        return self.n_random_border + len(self.columns)

    @cached_property
    def n_effects(self) -> int:
        return self.n_border + sum(len(term) * term.size for term in self.nested)

    @property
    def crossed_places(self) -> list[slice]:
        """Where in the border each crossed term's effects are."""
        ends = accumulate((term.size for term in self.crossed), initial=0)
        return [slice(*each) for each in pairwise(ends)]

    @property
    def dense(self) -> Floats:
        """The additive and the fixed columns, which follow the crossed terms in the border."""
        return np.concatenate([*self.additive, self.columns]) if self.additive.size else self.columns

    @cached_property
    def coordinates(self) -> xr.Dataset:
        """The labels of its parameters. ``position`` is each term's place in `Coding.fixed`."""
        roles = {
            role: [term.name for term in self.terms if term.role == role] for role in ("dimension", "context")
        }
        terms = {"term": list(self.names), "position": ("term", self.positions)}
        return dataset({}, terms, {role: names for role, names in roles.items() if names})

    def without_fixed(self) -> "MixedModel":
        """The model for which the fixed effects are part of the offset."""
        return replace(self, columns=self.columns[:0])


def build_model(
    design: Design, kind: ModelKind, *, compressed: bool = True, without: Sequence[int] = ()
) -> MixedModel:
    """The null, adjusted, joint or crossed-dimensions model of a design.

    `without` holds the places in `Coding.fixed` of columns to leave out.
    """
    coding = design.coding
    family = engine_family(design)
    if compressed and family.is_gaussian:
        if "rows" not in design.shared:
            design.shared["rows"] = _prepare(design, compressed=True)
        prepared = design.shared["rows"]
    else:
        prepared = _prepare(design, compressed=False)
    rows, response, source, means, units, center, scale = prepared
    offset = rows.offset
    if coding.options.dispersion:
        response = standardised_rows(design, family, design.rows, center, scale)

    by_role = coding.fixed_names(kind)
    names = [name for block in by_role.values() for name in block]
    role = np.array([role for role, block in by_role.items() for _ in block])
    # What centring took from each column: the covariates' means, in their places.
    at_means = Predictors(means[None], np.zeros((1, len(units))), rows.levels[:1], offset[:1])
    shifts = coding.fixed(kind, at_means)[0]
    matrix, share = coding.fixed(kind, rows), response.size[0] / design.response.size[0].sum()
    offered = np.delete(np.arange(len(names)), list(without))
    kept, to_raw = _orthogonalise(matrix[:, offered] * np.sqrt(share)[:, None], shifts[offered])
    kept = offered[kept]
    columns = np.ascontiguousarray((matrix[:, kept] @ to_raw).T)
    to_raw[0] -= shifts[kept] @ to_raw
    terms = _terms(design, kind, source, np.ascontiguousarray((rows.basis / units).T), units)
    for term in terms:
        _require_identifiable(term, columns, share, kind)

    notes = _aliasing_notes(names, role, np.array(sorted({*offered} - {*kept}), dtype=np.int64))
    additive, contrasts = np.empty((0, 0, len(source))), np.empty((len(coding.strata), 0))
    if (kind == "joint" or (kind == "adjusted" and not without)) and "main" not in role[kept]:
        raise InputError(
            "The covariates already hold every main effect of the dimensions, so the PCV is 0/0."
        )
    if kind == "joint":
        estimable = kept[role[kept] == "main"] - list(role).index("main")
        contrasts = _contrasts(coding.strata.dummies(coding.strata.levels)[0][:, estimable])
        additive = terms[0].basis[: terms[0].varying, None, :] * contrasts[terms[0].codes].T
        rest = ~np.isin(role[kept], ("main", "main_slope"))
        columns, to_raw, kept = columns[rest], to_raw[np.ix_(rest, rest)], kept[rest]
    nested, crossed = _arrange(terms)
    return MixedModel(
        kind=kind,
        family=family,
        response=response,
        offset=offset,
        columns=columns,
        to_raw=to_raw,
        names=tuple(names[position] for position in kept),
        positions=kept,
        additive=additive,
        contrasts=contrasts,
        nested=nested,
        crossed=crossed,
        center=center,
        scale=scale,
        notes=notes,
        factors={} if coding.family.is_gaussian else _factors(design),
        without=tuple(without),
    )


def _contrasts(main: Floats) -> Floats:
    """Centred, orthogonal columns that span the main effects, each with a variance of 1 over strata."""
    return np.asarray(np.linalg.qr(main - main.mean(axis=0))[0] * np.sqrt(len(main) - 1))


def engine_family(design: Design) -> Family:
    """The design's own family, unless its variances are unequal."""
    coding, rows = design.coding, design.rows
    if not coding.options.dispersion:
        return coding.family
    main = coding.strata.dummies(coding.strata.levels)[0]
    main = main[:, _orthogonalise(main - main.mean(axis=0), np.zeros(main.shape[1]))[0]]
    weight = 1 / rows.weight if rows.precision else rows.weight
    shares = order_free_sum(weight, design.stratum[design.cell], len(main)) / order_free_total(rows.repeats)
    return UnequalGaussian(
        coding.family.link,
        by_stratum=coding.options.dispersion == "strata",
        columns=np.vstack([_contrasts(main).T, np.ones(len(main))]),
        stratum=design.stratum,
        shares=shares,
    )


def standardised_rows(
    design: Design, family: Family, rows: Observations, center: float, scale: float
) -> Response:
    """The response of a linear model's `rows`, less their offset, from `center` in units of `scale`."""
    y = (rows.y - design.cells.offset[design.cell] - center) / scale
    response = family.collapse(replace(rows, y=y), design.cell, len(design.stratum))
    return replace(response, constant=response.constant - response.count.sum() * np.log(scale))


def _factors(design: Design) -> dict[str, pd.Categorical]:
    if "factors" not in design.shared:
        covariates = design.variables.covariates.items()
        found = {name: each for name, each in covariates if isinstance(each, pd.Categorical)}
        design.shared["factors"] = found | design.coding.strata.categories(design.cells.levels)
    return dict(design.shared["factors"])


class _Prepared(NamedTuple):
    """A model's rows with centred covariates, a source cell for each, and the centres and scales."""

    rows: Predictors
    response: Response
    source: Ints
    means: Floats
    units: Floats
    center: float
    scale: float


def _prepare(design: Design, *, compressed: bool) -> _Prepared:
    response, weight = design.response, design.response.size[0]
    cells, share = design.cells, 1 / weight.sum()
    means = np.einsum("n,nk->k", weight, cells.covariates) * share
    units = np.sqrt(np.einsum("n,nk,nk->k", weight, cells.basis, cells.basis) * share)
    is_gaussian = design.coding.family.is_gaussian
    center, scale = location_and_scale(design) if is_gaussian else (0.0, 1.0)

    def centred(part: slice) -> tuple[Predictors, Response]:
        rows, own = replace(cells[part], covariates=cells.covariates[part] - means), response.in_cells(part)
        if not is_gaussian:
            return rows, own
        return replace(rows, offset=np.zeros(len(rows.offset))), standardised(own, rows.offset, center, scale)

    if not (is_gaussian and compressed):
        return _Prepared(*centred(slice(None)), np.arange(len(weight)), means, units, center, scale)
    groupings = [
        *([] if design.person is None else [design.person]),
        design.stratum,
        *design.context.values(),
    ]
    rows, rotated, source = compress(centred, groupings)
    _require_residual(rotated, design)
    return _Prepared(rows, rotated, source, means, units, center, scale)


def location_and_scale(design: Design) -> tuple[float, float]:
    """The mean and standard deviation of a Gaussian outcome, less its offset."""
    if "location_and_scale" not in design.shared:
        design.shared["location_and_scale"] = _location_and_scale(design)
    center, scale = design.shared["location_and_scale"]
    return center, scale


def _location_and_scale(design: Design) -> tuple[float, float]:
    response, offset = design.response, design.cells.offset
    center, squares = design.coding.family.pooled(response, offset)[0], response.scatter[0]
    for part in blocks(len(offset)):
        centred = standardised(response.in_cells(part), offset[part], center, 1.0)
        squares += (centred.total * Gaussian.cell_means(centred)).sum()
    if squares == 0:
        raise InputError("The outcome less its offset is constant. Nothing varies.")
    return center, float(np.sqrt(squares / max(response.count[0] - 1, 1)))


def standardised(response: Response, offset: Floats, center: float, scale: float) -> Response:
    """A Gaussian response less its offset, measured from `center` in units of `scale`."""
    return replace(
        response,
        total=response.size * (Gaussian.cell_means(response) - offset - center) / scale,
        scatter=response.scatter / scale**2,
        constant=response.constant - response.count * np.log(scale),
    )


def _orthogonalise(weighted: Floats, shifts: Floats) -> tuple[Ints, Floats]:
    """Gram-Schmidt: the columns that are not aliased with those before them, and R⁻¹ for their X = QR."""
    triangle = np.linalg.qr(weighted, mode="r")
    kept, basis = [], np.empty((len(triangle), 0))
    for position, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        length = np.linalg.norm(rest)
        if length > 1e-9 * np.linalg.norm(column) + 1e-13 * abs(shifts[position]):
            kept.append(position)
            basis = np.column_stack([basis, rest / length])
    return np.array(kept), linalg.solve_triangular(basis.T @ triangle[:, kept], np.eye(len(kept)))


def _aliasing_notes(names: list[str], role: np.ndarray, dropped: Ints) -> tuple[str, ...]:
    # Slope columns are added on the user's behalf, so it is no news if the formula had them already.
    covariates = [names[position] for position in dropped if role[position] == "null"]
    main = [names[position] for position in dropped if role[position] in {"main", "main_slope", "crossed"}]
    notes = Notes()
    if covariates:
        notes.warn(
            "aliased-covariate",
            f"Left out {listing(covariates)}: constant, or collinear with the terms before.",
        )
    if main:
        notes.warn(
            "aliased-main-effect",
            f"Left {listing(main)} out of the adjusted model: aliased with the terms before, because some "
            "combinations of levels are empty or another term repeats the dimension.",
        )
    return tuple(notes)


def _terms(design: Design, kind: ModelKind, source: Ints, basis: Floats, units: Floats) -> list[Term]:
    coding, strata = design.coding, design.coding.strata
    terms = [
        Term(
            "stratum",
            "stratum",
            design.stratum[source],
            len(strata),
            basis,
            units,
            coding.options.stratum_slope,
        )
    ]
    if design.person is not None:
        terms.append(Term("person", "person", design.person[source], len(design.people), basis, units))
    if kind == "crossed":
        for dimension, levels in zip(
            strata.dimensions, design.cells.levels[source].T.astype(np.int64), strict=True
        ):
            if (size := len(dimension.levels)) == len(strata):
                raise InputError(
                    f"Each stratum is one level of {dimension.name!r}, so interaction cannot be told from "
                    "its main effect. The other dimensions add nothing to it."
                )
            if size > 1:
                terms.append(Term("dimension", dimension.name, levels, size, basis[:1], units[:1]))
    for name, codes in design.context.items():
        terms.append(Term("context", name, codes[source], len(coding.contexts[name]), basis[:1], units[:1]))
    return terms


def _arrange(terms: list[Term]) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """Crossed effects cost their number cubed, so the term with most groups is the nested one."""
    if len(terms) > 1 and terms[1].role == "person":
        nested = [terms[1], terms[0]]
    else:
        nested = [terms[0] if len(terms[0]) > 1 else max(terms, key=lambda term: term.size)]
    crossed = tuple(term for term in terms if not any(term is each for each in nested))
    if (levels := sum(term.size for term in crossed)) > MOST_CROSSED_LEVELS:
        raise InputError(
            f"Beside the largest grouping, {listing(term.name for term in crossed)} have {levels:,} levels; "
            f"the limit is {MOST_CROSSED_LEVELS:,}.",
            "Merge levels, or drop a context.",
        )
    return tuple(nested), crossed


def _require_identifiable(term: Term, columns: Floats, share: Floats, kind: ModelKind) -> None:
    """Refuse a term whose groups the fixed effects can reproduce one by one."""
    if term.size > len(columns):
        return
    sizes = group_sum(share * term.basis[0] ** 2, term.codes, term.size)
    between = group_sum(columns * share * term.basis[0], term.codes, term.size)[:, sizes > 0] / np.sqrt(
        sizes[sizes > 0]
    )
    if (np.linalg.svd(between, compute_uv=False) > 1 - 1e-10).sum() < between.shape[1]:
        return
    if term.role != "stratum":
        raise InputError(
            f"The fixed effects already hold {term.name!r}, which leaves it no variance.", "Drop one."
        )
    if kind in {"null", "crossed"}:
        raise InputError(
            f"The fixed effects reproduce each of the {term.size} strata, which leaves no variance between "
            "them.",
            "Drop the terms that repeat the strata.",
        )
    raise InputError(
        f"The main effects alone reproduce each of the {term.size} strata, so interaction cannot be told "
        "from them: too many combinations are empty, or one dimension is aliased with another.",
        "Use fit_maihda for the VPC alone.",
    )


def _require_residual(response: Response, design: Design) -> None:
    if response.count[0] > response.size.shape[1] and response.scatter[0] <= 1e-13 * response.count[0]:
        raise InputError(
            f"The outcome {design.coding.formula.outcome_name!r} has no residual variation: it is constant "
            "within strata, or the predictors give it exactly.",
            "Check that it was not computed from them.",
        )
