"""Replicate weights for design-based standard errors: Rao and Wu's bootstrap, or the survey's own."""

import fnmatch
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr

from stratalens.core.arrays import Floats, Ints, Tensor, order_free_total
from stratalens.core.data.columns import Columns
from stratalens.core.data.strata import combine
from stratalens.core.design.cells import Design
from stratalens.core.design.options import DesignOptions
from stratalens.core.errors import InputError, listing, require_choice, require_range
from stratalens.core.families import Response
from stratalens.core.mixed.model import MixedModel, standardised, standardised_rows
from stratalens.core.results.notes import Notes, remark
from stratalens.core.running import stream
from stratalens.frequentist.bootstrap.replicate_weights import check_replicates

DEFAULT_REPLICATES = 500


@dataclass(frozen=True)
class Survey:
    """A scheme of replicates. A variance is `scale` times the sum of their squared deviations.

    Arrays by row cover the user's whole table, so that a PSU counts though none of its rows is analysed.

    Attributes
    ----------
    unit, stratum
        Each row's PSU, and each PSU's design stratum. With no PSUs, `unit` is None, and `stratum` is by row.
    columns
        The survey's own replicate weights, if it has them.
    are_multipliers
        Whether those are to be multiplied by the full weight.
    remarks
        Notes on how those were read.
    """

    scheme: str
    replicates: int
    scale: float
    freedom: int
    seed: int = 0
    unit: Ints | None = None
    stratum: Ints | None = None
    columns: pd.DataFrame | None = None
    are_multipliers: bool = False
    remarks: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        return [
            *self.remarks,
            remark(
                "design-based-intervals",
                f"Intervals are design-based ({self.scheme}): the estimate ± t on {self.freedom:,} degrees "
                "of freedom times its standard error. They are for the value in this population, with these "
                "strata.",
            ),
        ]

    def weights(self, design: Design, part: slice) -> Iterator[Floats]:
        """Some replicates' weights for the design's rows."""
        rows = design.columns.frame.index.to_numpy()
        if self.columns is not None:
            own = Columns.select(self.columns, self.columns.columns[part])
            own.keep(np.isin(np.arange(len(own)), rows))
            for name in own.frame:
                missing = own.frame[name].isna().to_numpy()
                own.refuse(
                    missing, np.full(len(own), np.nan), f"The replicate weight {name!r} is missing", "Use 0."
                )
                weight = own.numbers(str(name))
                own.refuse(weight < 0, weight, f"The replicate weight {name!r} is negative", "Set them to 0.")
                if not weight.any():
                    raise InputError(f"The replicate weight {name!r} is 0 in every analysed row.")
                yield weight * design.rows.weight if self.are_multipliers else weight
            return
        assert self.stratum is not None
        unit, stratum, seed = self.unit, self.stratum, self.seed
        if unit is None:
            # Each row is its own unit, numbered in an order that does not depend on the table's.
            order = np.lexsort(
                (design.rows.weight, design.rows.trials, design.rows.y, design.cell, stratum[rows])
            )
            unit, stratum = np.argsort(order), np.unique(stratum[rows][order], return_inverse=True)[1]
            seed += int(design.fingerprint()[""], 16)  # so that separate groups get separate draws
        else:
            unit = unit[rows]
        sizes = np.bincount(stratum)
        drawing = np.repeat(np.arange(len(sizes)), np.maximum(sizes - 1, 1))
        for replicate in range(part.start, part.stop):
            drawn = (np.cumsum(sizes) - sizes)[drawing] + stream(seed, replicate).integers(sizes[drawing])
            times = np.bincount(drawn, minlength=len(stratum)) * (sizes / np.maximum(sizes - 1, 1))[stratum]
            yield design.rows.weight * times[unit]

    def deviations(self, samples: xr.Dataset) -> xr.Dataset:
        """The replicates as columns of a square root of the design covariance.

        They are measured from their own mean. Resampling adds noise to stratum means, and so shifts every
        replicate's variance upward; that shift is no part of the estimate's error.
        """
        spread = (samples - samples.mean("sample")) * np.sqrt(
            self.scale * self.replicates / samples.count("sample")
        )
        return spread.assign_attrs(local=0, freedom=self.freedom)

    def standard_errors(self, samples: xr.Dataset) -> xr.Dataset:
        """Undefined where fewer than half of the replicates have a value."""
        errors = (self.deviations(samples) ** 2).sum("sample") ** 0.5
        errors = errors.where(samples.count("sample") >= samples.sizes["sample"] / 2)
        return errors.drop_attrs().assign_attrs(
            freedom=self.freedom, mean_square_scale=self.scale * self.replicates
        )


def reweighted(design: Design, model: MixedModel, weights: Iterator[Floats]) -> Response:
    """The model's response under each set of weights."""
    family, scaled, found = model.family, design.coding.options.weight_scaling == "mean", []
    for weight in weights:
        rows = replace(design.rows, weight=weight * (len(weight) / order_free_total(weight) if scaled else 1))
        if design.coding.options.dispersion:
            found.append(standardised_rows(design, family, rows, model.center, model.scale).arrays)
        else:
            found.append(family.collapse(rows, design.cell, len(design.stratum)).arrays)
    arrays: dict[str, Tensor] = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    response = Response(**arrays)
    if not family.is_gaussian:
        return response
    return standardised(response, design.cells.offset, model.center, model.scale)


def read_survey(
    frame: pd.DataFrame,
    options: DesignOptions,
    bootstrap: int,
    seed: int,
    *,
    psu: str | None,
    design_strata: str | None,
    replicate_weights: Sequence[str],
    replicate_type: str | float | None,
) -> Survey | None:
    """The scheme that the options ask for, if any. Sampling weights make any bootstrap design-based."""
    if replicate_type is not None and not replicate_weights:
        raise InputError("replicate_type= describes replicate_weights=, which was not given.")
    if not (psu or design_strata or replicate_weights or (options.sampling_weights and bootstrap)):
        return None
    if options.sampling_weights is None:
        raise InputError(
            "A survey design needs sampling_weights= too.", "If all weights are equal, give a column of 1s."
        )
    if not replicate_weights:
        return _rao_wu(frame, psu, design_strata, bootstrap or DEFAULT_REPLICATES, seed, options.imputation)
    if psu or design_strata or bootstrap:
        raise InputError(
            "Replicate weights already hold the design.", "Leave out psu=, design_strata= and bootstrap=."
        )
    names = [str(name) for name in frame.columns if name != options.sampling_weights]
    matches = [
        [given] if given in names else fnmatch.filter(names, given) or [given] for given in replicate_weights
    ]
    replicate_weights = list(dict.fromkeys(name for each in matches for name in each))
    count = len(replicate_weights)
    if count < 2:
        raise InputError(
            "replicate_weights= takes all the replicate columns, by name or by a pattern such as 'repwt*'."
        )
    scales = {
        "bootstrap": 1 / (count - 1),
        "brr": 1 / count,
        "jk1": (count - 1) / count,
        "jk2": 1.0,
        "sdr": 4 / count,
    }
    if replicate_type is None:
        raise InputError(
            f"Say how the replicate weights were made, with replicate_type=: {listing(scales)}, or the "
            "number that multiplies the sum of squared deviations.",
            "For Fay's method that is 1 / (R * (1 - rho)**2).",
        )
    if isinstance(replicate_type, Real):
        require_range("replicate_type", replicate_type, 1e-9, 1e3)
    else:
        require_choice("replicate_type", replicate_type, scales)
    columns = Columns.select(frame, replicate_weights)
    scale = scales.get(str(replicate_type)) or float(replicate_type)
    full = Columns.select(frame, [options.sampling_weights]).frame[options.sampling_weights]
    notes, scheme = Notes(columns.notes), f"replicate weights, {replicate_type}"
    multiply = check_replicates(columns.frame, full, scale, notes)
    survey = Survey(scheme, count, scale, count - 1)
    return replace(survey, columns=columns.frame, are_multipliers=multiply, remarks=tuple(notes))


def _rao_wu(
    frame: pd.DataFrame,
    psu: str | None,
    design_strata: str | None,
    replicates: int,
    seed: int,
    imputation: str | None,
) -> Survey:
    columns = Columns.select(frame, filter(None, (design_strata, psu)))
    columns.drop_incomplete()
    known = columns.frame.index.to_numpy()
    stratum, labels = (
        pd.factorize(columns.frame[design_strata], sort=True)
        if design_strata
        else (0 * known, pd.Index(["all"]))
    )
    # A PSU's label need be unique only within its stratum.
    unit, example = combine([stratum, pd.factorize(columns.frame[psu], sort=True)[0] if psu else known])
    sizes = np.bincount(stratum[example])
    if (sizes == 1).any():
        raise InputError(
            f"Design stratum {listing(labels[sizes == 1])} has a single PSU, which gives no variance.",
            "Merge it with a similar one.",
        )
    by_row = np.zeros(len(frame), dtype=np.int64)
    by_row[known] = unit if psu else stratum
    units = len(example)
    if imputation and not psu:
        units //= Columns.select(frame, [imputation]).frame[imputation].nunique()
    scheme = (
        f"Rao-Wu bootstrap of {units:,} {'PSUs' if psu else 'rows'}"
        + f" in {len(sizes):,} design strata" * bool(design_strata)
    )
    layout = (by_row, stratum[example]) if psu else (None, by_row)
    return Survey(scheme, replicates, 1 / (replicates - 1), units - len(sizes), seed, *layout)
