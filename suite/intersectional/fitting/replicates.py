"""Bootstrap replicates of everything that a likelihood MAIHDA reports."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats, batches
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.errors import plural
from stratalens.core.estimands.discrimination import model_auc
from stratalens.core.estimands.variance import context_pcv, model_quantities, two_model_pcv
from stratalens.core.families import Response
from stratalens.core.labelled import dataset
from stratalens.core.mixed.elimination import Effects
from stratalens.core.mixed.model import build_model
from stratalens.core.mixed.parameters import MATRIX, join_samples, label_effects
from stratalens.core.results.notes import Note, Notes
from stratalens.core.results.result import as_chains
from stratalens.core.running import Report, one_thread, run_all, stream
from stratalens.frequentist.bootstrap.calibration import (
    ProfileError,
    calibrated,
    can_calibrate,
    strata_variances,
)
from stratalens.frequentist.bootstrap.parametric import pool, recentred_effects, simulate
from stratalens.frequentist.bootstrap.survey import Survey, reweighted
from stratalens.frequentist.mixed.fit import Fit, Refits, cost_of, fit_model
from stratalens.frequentist.mixed.one_way import OneWay
from stratalens.intersectional.fitting.settings import FitOptions, gather

MOST_FAILED = 0.1
"""Refits do not fail at random, so past this share of failures the rest give no honest interval."""

FEW_REPLICATES = 200


type Calibration = Callable[[Floats], xr.Dataset]
"""Takes the `paired` variances of all replicates, and gives the PCVs that follow once they are calibrated."""


class Batch(NamedTuple):
    """Some replicates. `singular` marks, by model, the refits that lost a variance.

    `paired` is (replicates, models): the strata's variances that a parametric bootstrap's PCVs compare.
    """

    quantities: xr.Dataset
    parameters: dict[ModelKind, xr.Dataset]
    failed: np.ndarray
    singular: dict[ModelKind, np.ndarray]
    paired: Floats | None = None


@dataclass(frozen=True)
class Replicates:
    """The replicates whose refits all succeeded. `quantities` is None if too few did."""

    quantities: xr.Dataset | None
    parameters: dict[ModelKind, xr.Dataset]
    record: dict[str, Any]
    notes: list[str]
    kept: np.ndarray

    def as_group(self) -> xr.Dataset:
        """The quantities as one chain, with each replicate's number as its draw."""
        assert self.quantities is not None
        return as_chains(self.quantities).assign_coords(draw=self.kept)


class Refitted(NamedTuple):
    """One model refitted to a batch of responses, with the effects that stand for each replicate."""

    response: Response
    refits: Refits
    effects: Effects


def replicate_parameters(fit: Fit, refits: Refits, effects: Effects) -> xr.Dataset:
    outermost = Effects(effects.nested[-1:], effects.border)
    return join_samples(fit.model, [label_effects(fit.model, outermost) | refits.variances(fit.model)])


def summarise_batch(
    design: Design,
    fits: Mapping[ModelKind, Fit],
    refitted: Mapping[ModelKind, Refitted],
    paired_null: Refits | None,
) -> Batch:
    """The quantities of a batch. `paired_null` is the null model fitted to the adjusted model's responses."""
    own = {
        kind: replicate_parameters(fits[kind], each.refits, each.refits.estimates.effects)
        for kind, each in refitted.items()
    }
    by_model = {
        kind: model_quantities(design, kind, own[kind], each.response) for kind, each in refitted.items()
    }
    failed, others = np.any([each.refits.failed for each in refitted.values()], axis=0), []
    if paired_null is not None:
        null = replicate_parameters(fits["null"], paired_null, paired_null.estimates.effects)
        others.append(change := two_model_pcv(design, null, own["adjusted"]))
        if "auc" in by_model["null"]:
            before = model_auc(design, "null", null, refitted["adjusted"].response)
            change["auc_change"] = by_model["adjusted"]["auc"] - before
        others.append(context_pcv(null, own["adjusted"]))
        failed = failed | paired_null.failed
    parameters = {
        kind: replicate_parameters(fits[kind], each.refits, each.effects) for kind, each in refitted.items()
    }
    singular = {kind: each.refits.singular(fits[kind].model).any(axis=1) for kind, each in refitted.items()}
    return Batch(gather(by_model, *others), parameters, failed, singular)


def _parametric_batch(
    design: Design, fits: Mapping[ModelKind, Fit], parts: Sequence[slice], seed: int
) -> Batch:
    """Each model's quantities come from data drawn from it; the PCV from the adjusted model's data."""
    streams, refitted = [(part.stop - part.start, stream(seed, part.start)) for part in parts], {}
    with one_thread():
        for kind, fit in fits.items():
            simulated = pool(fit, [simulate(fit, count, rng) for count, rng in streams])
            refits = fit.refit(simulated.response)
            refitted[kind] = Refitted(simulated.response, refits, recentred_effects(fit, simulated, refits))
        paired = fits["null"].refit(refitted["adjusted"].response) if "adjusted" in fits else None
        batch = summarise_batch(design, fits, refitted, paired)
    if paired is None:
        return batch
    return batch._replace(
        paired=paired_variances([fits["null"], fits["adjusted"]], [paired, refitted["adjusted"].refits])
    )


def paired_variances(fits: Sequence[Fit], refits: Sequence[Refits]) -> Floats:
    return np.column_stack([strata_variances(fit, each) for fit, each in zip(fits, refits, strict=True)])


def calibrated_models(fits: Sequence[Fit], paired: Floats) -> list[xr.Dataset]:
    """Each model's calibrated variance between strata, as its parameters."""
    return [xr.Dataset({"cov_stratum": (MATRIX, each[:, None, None])}) for each in calibrated(fits, paired).T]


def parametric_bootstrap(
    design: Design, fits: Mapping[ModelKind, Fit], settings: FitOptions, report: Report
) -> Replicates:
    """Simulate from the fits and refit, in batches."""
    jobs = [(design, fits, parts, settings.seed) for parts in _pooled(fits, split(fits, settings.bootstrap))]

    def pcv(paired: Floats) -> xr.Dataset:
        return two_model_pcv(design, *calibrated_models([fits["null"], fits["adjusted"]], paired))

    calibration = pcv if "adjusted" in fits else None
    return run_batches(_parametric_batch, jobs, fits, settings, report, "parametric bootstrap", calibration)


def _design_batch(design: Design, fits: Mapping[ModelKind, Fit], part: slice, survey: Survey) -> Batch:
    refitted = {}
    with one_thread():
        response = reweighted(design, next(iter(fits.values())).model, survey.weights(design, part))
        for kind, fit in fits.items():
            refits = fit.refit(response)
            refitted[kind] = Refitted(response, refits, refits.estimates.effects)
        return summarise_batch(
            design, fits, refitted, refitted["null"].refits if "adjusted" in fits else None
        )


def design_replicates(
    design: Design, kinds: Sequence[ModelKind], settings: FitOptions, report: Report
) -> Replicates:
    """Refit under each set of replicate weights. Weights go with cells, so these are not compressed."""
    assert settings.survey is not None
    restricted, survey = settings.method == "reml", settings.survey
    fits = {
        kind: fit_model(build_model(design, kind, compressed=False), restricted=restricted) for kind in kinds
    }
    jobs = [(design, fits, part, survey) for part in split(fits, survey.replicates)]
    return run_batches(_design_batch, jobs, fits, settings, report, survey.scheme)


def split(fits: Mapping[ModelKind, Fit], count: int) -> list[slice]:
    """Batches whose size depends on the models alone, so that no figure depends on the workers."""
    return batches(count, max(2_000, *(cost_of(fit.model) for fit in fits.values())), budget=1_000_000)


def _pooled(fits: Mapping[ModelKind, Fit], parts: list[slice]) -> list[list[slice]]:
    """The parts, each of which has its own random numbers, in the runs that are refitted together.

    A Gaussian refit is so quick that a small batch would spend its time on bookkeeping.
    """
    models = [fit.model for fit in fits.values()]
    if not models[0].family.is_gaussian:
        return [[part] for part in parts]
    cost = max(
        10 * len(model.offset) if OneWay.suits(model, model.response) else cost_of(model) for model in models
    )
    return [parts[run] for run in batches(len(parts), parts[0].stop * max(cost, 8_000), budget=4_000_000)]


def _not_calibrated(reason: str) -> Note:
    return Note(
        "pcv-not-calibrated",
        f"The bootstrap replicates of the PCV are not calibrated, as {reason}. With few strata, the lower "
        "limit of a plain percentile interval tends to be too high.",
        "Compare it with that of method='bayes'.",
    )


def run_batches(
    work: Callable[..., Batch],
    jobs: Sequence[tuple[Any, ...]],
    fits: Mapping[ModelKind, Fit],
    settings: FitOptions,
    report: Report,
    scheme: str,
    calibration: Calibration | None = None,
) -> Replicates:
    """Run the batches, and count what went wrong in them."""
    for fit in fits.values():
        _ = fit.restart  # computed here once, not by every worker
    done = run_all(work, jobs, settings.executor, report, "Bootstrapping", threads=True)
    failed = np.concatenate([batch.failed for batch in done])
    singular = {
        kind: int(np.concatenate([batch.singular[kind] for batch in done])[~failed].sum()) for kind in fits
    }
    record = {"scheme": scheme, "replicates": len(failed), "failed": int(failed.sum()), "singular": singular}
    record["calibrated"] = False
    counts = ", ".join(f"{count:,} of the {kind} model" for kind, count in singular.items())
    notes = Notes()
    notes.remark(
        "refits",
        f"Of {len(failed):,} replicates, {failed.sum():,} failed to converge and are left out. Singular "
        f"refits, which are kept: {counts}.",
    )
    if failed.mean() > MOST_FAILED:
        text = f"Over {MOST_FAILED:.0%} of the refits failed, so the bootstrap intervals are withheld."
        notes.append(Note("failed-refits", text, severity="grave"))
        return Replicates(None, {}, record, notes, np.flatnonzero(~failed))

    def joined(parts: list[xr.Dataset]) -> xr.Dataset:
        variables = {
            name: xr.Variable.concat([part.variables[name] for part in parts], "sample")
            for name in parts[0].data_vars
        }
        whole = dataset(variables, parts[0])
        return whole.isel(sample=~failed) if failed.any() else whole

    quantities = joined([batch.quantities for batch in done])
    if calibration is not None and can_calibrate(fits["adjusted"]):
        paired = np.concatenate([batch.paired for batch in done if batch.paired is not None])
        try:
            with one_thread():
                quantities = quantities.assign(calibration(paired[~failed]))
            record["calibrated"] = True
        except ProfileError:
            notes.append(_not_calibrated("the likelihood could not be profiled far enough"))
    elif calibration is not None and settings.method == "reml":
        notes.append(_not_calibrated("the strata have random slopes"))
    for name, values in quantities.items():
        if undefined := int(np.isnan(values.to_numpy()).reshape(len(values), -1).any(axis=1).sum()):
            notes.warn(
                "undefined-replicates",
                f"{name} is undefined in {plural(undefined, 'replicate')}, in which the variance that it "
                "divides by is 0. Its "
                + ("interval is from the rest." if undefined <= len(values) / 2 else "interval is withheld."),
            )
    if len(failed) < FEW_REPLICATES and settings.bootstrap:
        notes.warn(
            "few-replicates", f"With only {len(failed):,} replicates the limits are rough; 1,000 is usual."
        )
    parameters = {kind: joined([batch.parameters.pop(kind) for batch in done]) for kind in fits}
    return Replicates(quantities, parameters, record, notes, np.flatnonzero(~failed))
