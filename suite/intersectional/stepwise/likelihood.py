"""A path of models by the likelihood engine, with a paired bootstrap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from stratalens.core.arrays import Floats
from stratalens.core.design.coding import ModelKind
from stratalens.core.estimands.discrimination import model_auc
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.variance import model_quantities
from stratalens.core.families import Response
from stratalens.core.mixed.separation import separation_notes
from stratalens.core.running import Report, one_thread, stream
from stratalens.frequentist.bootstrap.parametric import simulate
from stratalens.frequentist.bootstrap.survey import reweighted
from stratalens.frequentist.mixed.fit import Fit, Refits, fit_model
from stratalens.intersectional.fitting.cautions import family_cautions
from stratalens.intersectional.fitting.likelihood import ML_WARNING, fit_notes
from stratalens.intersectional.fitting.replicates import (
    Batch,
    Replicates,
    calibrated_models,
    paired_variances,
    replicate_parameters,
    run_batches,
    split,
)
from stratalens.intersectional.fitting.settings import FitOptions, Inference, design_limits
from stratalens.intersectional.stepwise.quantities import auc_changes, by_model, pcv_changes
from stratalens.intersectional.stepwise.steps import ModelPath, labelled_notes


def infer(path: ModelPath, settings: FitOptions, report: Report) -> Inference:
    """Fit every model, and bootstrap if asked. A stepwise path also reports each model's own quantities."""
    design = path.design
    fits: list[Fit] = []
    for step in path.steps:
        report(f"Fitting {len(path.steps)} models", len(fits) / len(path.steps))
        # Replicate weights go with cells, which compression would mix.
        model = path.model(step, compressed=settings.survey is None)
        fits.append(fit_model(model, restricted=settings.method == "reml"))
    points = [fit.parameters() for fit in fits]
    found = _quantities(path, fits, points, design.response)
    groups = {"estimate": found.isel(sample=0)}
    record: dict[str, object] = {str(k): fit.record for k, fit in enumerate(fits)}
    warnings = [[*fit.model.notes, *separation_notes(fit.model), *fit_notes(fit)] for fit in fits]
    notes = labelled_notes(path.steps, warnings)
    null = model_quantities(design, "null", points[0], design.response).isel(sample=0)
    last = Fitted(fits[-1].model.kind, "conditional", points[-1], points[-1])
    notes += family_cautions(design, Inference({last.kind: last}, {"estimate": null}, {}))
    if settings.method == "ml":
        notes.append(ML_WARNING)
    elif not path.stepwise:
        notes.warn(
            "shapley-coverage",
            "With few strata, REML gives a weak dimension of many levels too small a part and the others "
            "too large a one, so intervals can cover less often than they claim. The sum is not affected.",
        )
    if not (settings.survey or settings.bootstrap):
        notes.remark(
            "no-intervals", "These figures have no intervals.", "For intervals, pass bootstrap=1000."
        )
        return Inference({}, groups, record, notes)

    replicates = _replicates(path, fits, settings, report)
    record["bootstrap"] = replicates.record
    notes += replicates.notes
    if replicates.quantities is not None and settings.survey:
        groups["replicates"] = replicates.as_group()
        groups["standard_error"] = settings.survey.standard_errors(replicates.quantities)
        groups["interval"] = survey_limits(groups["estimate"], groups["standard_error"], settings.level)
        notes += settings.survey.notes
    elif replicates.quantities is not None:
        groups["bootstrap"] = replicates.as_group()
    return Inference({}, groups, record, notes)


def survey_limits(estimate: xr.Dataset, standard_error: xr.Dataset, level: float) -> xr.Dataset:
    """`design_limits`, but uncut for a Shapley value, which passes 1 when another is negative."""
    limits = design_limits(estimate, standard_error, level)
    for name in [name for name in limits if str(name).endswith("shapley")]:
        limits[name].loc["upper"] = 2 * estimate[name] - limits[name].sel(bound="lower", drop=True)
    return limits


def _quantities(
    path: ModelPath,
    fits: Sequence[Fit],
    parameters: Sequence[xr.Dataset],
    response: Response,
    own: Sequence[xr.Dataset] = (),
) -> xr.Dataset:
    """From every model's fit to one `response`. `own` takes the place of the models' own quantities."""
    found = _changes(path, fits, parameters, response)
    if not path.stepwise:
        return found
    pairs = zip(fits, parameters, strict=True)
    own = own or [model_quantities(path.design, fit.model.kind, each, response) for fit, each in pairs]
    return by_model(path, own).merge(found)


def _changes(
    path: ModelPath, fits: Sequence[Fit], parameters: Sequence[xr.Dataset], response: Response
) -> xr.Dataset:
    """What compares the models, from their fits to one `response`."""
    design, found = path.design, pcv_changes(path, parameters)
    if not (path.stepwise and design.coding.family.is_binary):
        return found
    pairs = zip(fits, parameters, strict=True)
    aucs = np.column_stack([model_auc(design, fit.model.kind, each, response) for fit, each in pairs])
    return found.merge(auc_changes(path, xr.DataArray(aucs)))


def _refitted(fit: Fit, refits: Refits) -> xr.Dataset:
    return replicate_parameters(fit, refits, refits.estimates.effects)


def _batch(path: ModelPath, fits: Sequence[Fit], part: slice, settings: FitOptions) -> Batch:
    """Changes come from the last model's data, and a model's own quantities from data drawn from it."""
    design, count, rng = path.design, part.stop - part.start, stream(settings.seed, part.start)
    with one_thread():
        if settings.survey:
            response = reweighted(design, fits[-1].model, settings.survey.weights(design, part))
        else:
            response = simulate(fits[-1], count, rng).response
        paired = [fit.refit(response) for fit in fits]
        parameters = [_refitted(fit, refits) for fit, refits in zip(fits, paired, strict=True)]
        failed, own = np.any([refits.failed for refits in paired], axis=0), []
        for fit in fits if path.stepwise and not settings.survey else ():
            drawn = response if fit is fits[-1] else simulate(fit, count, rng).response
            refits = paired[-1] if fit is fits[-1] else fit.refit(drawn)
            own.append(model_quantities(design, fit.model.kind, _refitted(fit, refits), drawn))
            failed = failed | refits.failed
        quantities = _quantities(path, fits, parameters, response, own)
    return _as_batch(fits, paired, parameters, quantities, failed)._replace(
        paired=paired_variances(fits, paired)
    )


def _separate_batch(path: ModelPath, fits: Sequence[Fit], part: slice, settings: FitOptions) -> Batch:
    """Where no model holds the others, data are drawn from each, and it and the null model are refitted."""
    count, rng, null = part.stop - part.start, stream(settings.seed, part.start), fits[0]
    refits, parameters, own, changes, failed, paired = [], [], [], [], [], []
    with one_thread():
        for step, fit in zip(path.steps, fits, strict=True):
            drawn = simulate(fit, count, rng).response
            refits.append(fit.refit(drawn))
            parameters.append(_refitted(fit, refits[-1]))
            own.append(model_quantities(path.design, fit.model.kind, parameters[-1], drawn))
            failed.append(refits[-1].failed)
            if fit is not null:
                before, pair = null.refit(drawn), replace(path, steps=[path.steps[0], step])
                changes.append(_changes(pair, [null, fit], [_refitted(null, before), parameters[-1]], drawn))
                failed.append(before.failed)
                paired.append(paired_variances([null, fit], [before, refits[-1]]))
    quantities = by_model(path, own).merge(xr.concat(changes, "step", data_vars="all"))
    batch = _as_batch(fits, refits, parameters, quantities, np.any(failed, axis=0))
    return batch._replace(paired=np.hstack(paired))


def _calibrated_changes(path: ModelPath, fits: Sequence[Fit], paired: Floats) -> xr.Dataset:
    """Unless the path is cumulative, `paired` has two columns for each step: the null model's and its own."""
    if path.cumulative:
        return pcv_changes(path, calibrated_models(fits, paired))
    changes = [
        pcv_changes(replace(path, steps=[path.steps[0], step]), calibrated_models([fits[0], fit], pair))
        for step, fit, pair in zip(path.steps[1:], fits[1:], np.hsplit(paired, len(fits) - 1), strict=True)
    ]
    return xr.concat(changes, "step", data_vars="all")


def _as_batch(
    fits: Sequence[Fit],
    refits: Sequence[Refits],
    parameters: Sequence[xr.Dataset],
    quantities: xr.Dataset,
    failed: np.ndarray,
) -> Batch:
    """A replicate's adjusted model counts as singular if any but the null model is."""
    ends: dict[ModelKind, int] = {"null": 0, "adjusted": -1}
    singular = [each.singular(fit.model).any(axis=1) for fit, each in zip(fits, refits, strict=True)]
    return Batch(
        quantities,
        {kind: parameters[k][["cov_stratum"]] for kind, k in ends.items()},
        failed,
        {"null": singular[0], "adjusted": np.any(singular[1:], axis=0)},
    )


def _replicates(path: ModelPath, fits: Sequence[Fit], settings: FitOptions, report: Report) -> Replicates:
    for fit in fits:
        _ = fit.restart  # computed here once, not by every worker
    ends: dict[ModelKind, Fit] = {"null": fits[0], "adjusted": fits[-1]}
    survey, sent = settings.survey, replace(settings, executor=None)
    parts = split(ends, survey.replicates if survey else settings.bootstrap)
    jobs = [(path, fits, part, sent) for part in parts]
    scheme = survey.scheme if survey else "paired parametric bootstrap"
    work = _batch if path.cumulative or survey else _separate_batch
    calibration = None if survey else partial(_calibrated_changes, path, fits)
    return run_batches(work, jobs, ends, settings, report, scheme, calibration)
