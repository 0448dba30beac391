"""A stratum's value: the mean of its members' fitted values.

With h the inverse link and w the members' shares of the stratum, the value is V = Σ w·h(η). It is kept as
the linear predictor ℓ for which h(ℓ) = V, so that it is summarised like any other predictor. Where h is
curved, ℓ is not the members' mean predictor Σ w·η (Jensen's inequality).

A member's η holds the covariates, the stratum and the member's own contexts. In a growth model the fitted
value is averaged over the distribution of the people's effects, which are variation within the stratum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import sparse

from stratalens.core.arrays import Floats, Ints, batches, constant, group_sum
from stratalens.core.data.strata import combine
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import Coding, ModelKind, Predictors
from stratalens.core.estimands.predictor import extra_of, fixed_part, stratum_part
from stratalens.core.estimands.variance import variance_at
from stratalens.core.families.base import COARSE_STEP, normal_quadrature

MOST_EVALUATIONS = 400_000_000
"""Past this many evaluations of the inverse link for one model, members who are alike are merged."""

BIN_WIDTH = 0.25
"""Members are alike if their fitted linear predictors fall in one interval of this width."""

EXACT_SAMPLES = 16
"""So many samples are also taken over every member, to measure what merging changes."""


def member_weights(design: Design) -> Floats:
    """Each cell's weight in its stratum's value: its trials, exposure and weights."""
    return design.coding.family.sums(design.response, design.cells.offset)[1]


@dataclass(frozen=True)
class Members:
    """Weighted points, in order of stratum, that each stand for members with one linear predictor.

    Attributes
    ----------
    weight : (points,)
        Adds up to 1 in each stratum.
    contexts : (points, levels), optional
        Each point's share in each level of the contexts, which lie end to end in order of name.
    """

    coding: Coding
    stratum: Ints
    weight: Floats
    rows: Predictors
    contexts: sparse.csr_array | None

    @classmethod
    def of(cls, design: Design, along: float | None = None) -> "Members":
        """The design's cells, as they are or had they all one value of the time or exposure."""
        coding, weight = design.coding, member_weights(design)
        rows = design.cells if along is None else design.at(along)
        if coding.family.is_count:  # counts are reported as rates, so the exposure is a weight alone
            rows = replace(rows, offset=constant(0, len(weight)))
        weight = weight / design.by_stratum(weight)[design.stratum]
        return cls(coding, design.stratum, weight, rows, context_indicators(design))

    def __len__(self) -> int:
        return len(self.stratum)

    def merged(self, *keys: np.ndarray) -> "Members":
        """One point at the weighted mean of those that agree in stratum and in all the `keys`."""
        point, example = combine([self.stratum, *(np.unique(key, return_inverse=True)[1] for key in keys)])
        weight = group_sum(self.weight, point, len(example))
        share = self.weight / np.where(weight != 0, weight, 1)[point]
        average = sparse.csc_array((share, point, np.arange(len(self) + 1)), (len(example), len(self)))
        rows = self.rows
        means = Predictors(
            average @ rows.covariates, average @ rows.basis, rows.levels[example], average @ rows.offset
        )
        contexts = None if self.contexts is None else sparse.csr_array(average @ self.contexts)
        return Members(self.coding, self.stratum[example], weight, means, contexts)

    @cached_property
    def means(self) -> "Members":
        """One point for each stratum."""
        return self.merged()

    def distinct(self) -> "Members":
        """The same members in fewer points, where cells differed only in their person or exposure."""
        coding, rows = self.coding, self.rows
        if not (coding.options.id or (coding.family.is_count and coding.formula.offsets)):
            return self
        levels = [] if self.contexts is None else self.contexts.indices.reshape(len(self), -1).T
        return self.merged(*rows.covariates.T, *rows.basis.T[1:], rows.offset, *levels)

    def predictor(self, kind: ModelKind, parameters: xr.Dataset, part: slice = slice(None)) -> Floats:
        """η without its offset: (sample, points)."""
        rows = self.rows[part]
        eta = fixed_part(parameters, self.coding.fixed(kind, rows))
        eta += stratum_part(parameters, self.coding, self.stratum[part], rows.basis, rows.levels)
        return eta + self.context_part(parameters, part)

    def mean_predictor(self, kind: ModelKind, parameters: xr.Dataset) -> Floats:
        """Σ w·η, with the offset: (sample, stratum)."""
        return self.means.predictor(kind, parameters) + self.means.rows.offset

    def context_part(self, parameters: xr.Dataset, part: slice = slice(None)) -> Floats | float:
        """The contexts' effects on each point.

        In a square root of a covariance, the last ``attrs["local"]`` samples stand for noise that is
        independent from one context to the next, and so adds up in squares.
        """
        if self.contexts is None:
            return 0.0
        shares, effects = self.contexts[part], parameters["effect_context"].to_numpy()
        used = np.unique(shares.indices)
        shares, effects = shares[:, used], effects[:, used]
        found = (shares @ effects.T).T
        if local := parameters.attrs.get("local", 0):
            found[-local:] = np.sqrt(shares.power(2) @ effects[-local:].T ** 2).T
        return found

    def fitted_values(
        self, kind: ModelKind, parameters: xr.Dataset, part: slice = slice(None), shift: float = 0.0
    ) -> Floats:
        """Each point's expected outcome, with `shift` added to its predictor: (sample, points)."""
        family, extra = self.coding.family, extra_of(parameters)
        eta = self.predictor(kind, parameters, part) + (self.rows.offset[part] + shift)
        if "cov_person" not in parameters:
            return family.mean(eta, extra)
        variance = variance_at(parameters["cov_person"], self.rows.basis[part])
        return family.marginal_mean(eta, variance, extra)

    def values(self, kind: ModelKind, parameters: xr.Dataset) -> Floats:
        """V, over every point: (sample, stratum)."""
        values = np.zeros((parameters.sizes["sample"], len(self.coding.strata)))
        for part in batches(len(self), len(values), budget=400_000):
            strata, first = np.unique(self.stratum[part], return_index=True)
            weighted = self.fitted_values(kind, parameters, part) * self.weight[part]
            values[:, strata] += np.add.reduceat(weighted, first, axis=1)
        return values


def context_indicators(design: Design) -> sparse.csr_array | None:
    """(cells, levels), with the contexts end to end in order of name."""
    if not (names := sorted(design.context)):
        return None
    starts = np.cumsum([0, *(len(design.coding.contexts[name]) for name in names)])
    places = np.column_stack([design.context[name] for name in names]) + starts[:-1]
    return sparse.csr_array(
        (np.ones(places.size), places.ravel(), len(names) * np.arange(len(places) + 1)),
        (len(places), starts[-1]),
    )


def is_too_costly(design: Design, samples: int) -> bool:
    """Whether a model's values, trajectories and interactions would take too long over every member."""
    coding = design.coding
    if coding.family.is_gaussian or samples <= EXACT_SAMPLES:
        return False
    nodes = len(normal_quadrature(COARSE_STEP)[0]) if coding.options.id else 1
    tables = 1 + (len(design.grid) if coding.slope else 1)
    most = MOST_EVALUATIONS / (samples * nodes * tables * max(len(coding.family.levels) - 1, 1))
    return len(design.stratum) > most and len(Members.of(design).distinct()) > most


def equivalent_predictor(
    members: Members, kind: ModelKind, parameters: xr.Dataset, *, merging: bool = False
) -> Floats:
    """ℓ for each sample: (sample, stratum).

    With `merging`, alike members are taken at their mean. What this changes is nearly the same in every
    sample, so it is measured in a few and added back to all.
    """
    samples = parameters.sizes["sample"]
    if not merging or samples <= EXACT_SAMPLES:
        return _exact_predictor(members, kind, parameters)
    chosen = np.linspace(0, samples - 1, EXACT_SAMPLES).astype(int)
    centre = parameters.median("sample", keepdims=True, skipna=False)
    parts = batches(len(members), 20)
    eta = np.concatenate([members.predictor(kind, centre, part)[0] for part in parts]) + members.rows.offset
    keys = [eta]
    if "cov_person" in parameters:
        keys.append(np.sqrt(variance_at(centre["cov_person"], members.rows.basis)[0]))
    rough = _exact_predictor(members.merged(*(key // BIN_WIDTH for key in keys)), kind, parameters)
    change = _exact_predictor(members, kind, parameters.isel(sample=chosen)) - rough[chosen]
    return rough + np.median(change, axis=0)


def _exact_predictor(members: Members, kind: ModelKind, parameters: xr.Dataset) -> Floats:
    linear = members.mean_predictor(kind, parameters)
    with np.errstate(all="ignore"):
        found = members.coding.family.predictor_of(
            members.values(kind, parameters), extra_of(parameters), linear
        )
    # A risk that rounds to 0 or 1 has no finite predictor, and the mean predictor gives it too.
    return np.where(np.isfinite(found), found, linear)


def equivalent_errors(members: Members, kind: ModelKind, point: xr.Dataset, errors: xr.Dataset) -> Floats:
    """The errors in ℓ that follow from `errors` in the parameters, by the delta method: (sample, stratum).

    δℓ = Σ w·h′(η)·δη / h′(ℓ), and likewise for the ordinal thresholds on which h depends.
    """
    family, extra, step = members.coding.family, extra_of(point), 1e-4
    predictor, parts = _exact_predictor(members, kind, point), batches(len(members), 20)
    above, below = (
        np.concatenate([members.fitted_values(kind, point, part, shift)[0] for part in parts])
        for shift in (step, -step)
    )
    weight = members.weight * np.maximum(above - below, 1e-300) / (2 * step)
    means = replace(members, weight=weight).means
    slope, by_extra = (each[..., 0, :] for each in family.mean_derivatives(predictor, extra))
    change = means.weight * means.predictor(kind, errors)
    for position, move in enumerate(step * np.eye(len(by_extra)) if family.mean_needs_extra else []):
        ends = [point.assign(extra=point["extra"] + sign * move) for sign in (1, -1)]
        direct = (members.values(kind, ends[0]) - members.values(kind, ends[1]))[0] / (2 * step)
        change += extra_of(errors)[:, [position]] * (direct - by_extra[position])
    flat = members.means.predictor(kind, errors)  # for a risk that rounds to 0 or 1
    return np.where(slope > 1e-9, change / np.maximum(slope, 1e-9), flat)
