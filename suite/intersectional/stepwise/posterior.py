"""A path of models by the Bayesian engine.

Separate fits have no joint posterior. A change that only adds dimensions is therefore read from the joint
model, which holds them all; one that adds a covariate, or whose model holds a fixed interaction, compares
two fits, and has no interval.

The joint model has one prior variance for all main effects, which draws the dimensions' parts towards their
numbers of levels. So it gives only their sum. That is divided as in the crossed model, where each dimension
has a variance of its own. The crossed model's own sum would be too high where the main effects are weak.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from stratalens.bayes.diagnostics import diagnose
from stratalens.bayes.posterior import divergences
from stratalens.bayes.priors import Priors
from stratalens.core.design.cells import Design
from stratalens.core.errors import listing
from stratalens.core.estimands.contributions import in_proportion, residual_covariance
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.predictor import dimension_part
from stratalens.core.estimands.variance import posterior_quantities
from stratalens.core.mixed.model import MixedModel, build_model
from stratalens.core.mixed.separation import separation_notes
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import as_chains
from stratalens.core.running import Report
from stratalens.intersectional.fitting.cautions import family_cautions
from stratalens.intersectional.fitting.samplers import sample_models
from stratalens.intersectional.fitting.settings import FitOptions, Inference
from stratalens.intersectional.stepwise.quantities import auc_changes, by_model, pcv_changes, suffixed
from stratalens.intersectional.stepwise.steps import ModelPath, labelled_notes


def infer(path: ModelPath, settings: FitOptions, report: Report) -> Inference:
    """Sample a joint and a crossed model for each set of covariates, and each model of a stepwise path."""
    design, steps = path.design, path.steps
    wanted = {after.terms: after for before, after in path.pairs if after.adds_only_dimensions(before)}
    own = [path.model(step, compressed=settings.compresses) for step in steps if path.stepwise]
    models = own + [path.model(step, joint=True, compressed=settings.compresses) for step in wanted.values()]
    crossed = {
        k: model
        for k in range(len(own), len(models))
        if (model := _crossed_model(design, models[k], settings))
    }
    priors = Priors.parse(settings.priors, models, settings.sampler)
    runs = sample_models(design, [*models, *crossed.values()], priors, settings, report)
    records = {str(k): run.record for k, run in enumerate(runs[: len(models)])}
    warnings = [[*each.notes, *separation_notes(each), *runs[k].notes] for k, each in enumerate(models)]
    report("Summarising", 1.0)
    draws = [run.parameters for run in runs[: len(own)]]
    parameters = [run.parameters for run in runs]
    for k, run in zip(crossed, runs[len(models) :], strict=True):
        main_effects = np.asarray(dimension_part(run.parameters, design.coding, design.coding.strata.levels))
        parameters[k] = in_proportion(parameters[k], models[k].contrasts, main_effects)
        records[f"crossed model {k - len(own) + 1}"] = run.record
        warnings[k] += run.notes
    joints = {terms: (parameters[k], models[k].contrasts) for k, terms in enumerate(wanted, len(own))}
    left = [
        residual_covariance(*joints[step.terms], path.dummies(step)) if step.terms in joints else draws[k]
        for k, step in enumerate(steps)
    ]
    quantities = pcv_changes(path, left)
    if path.stepwise:
        quantities = _without_separate_fits(path, quantities)
    estimate = quantities.reduce(np.median, "sample")
    notes = labelled_notes([*steps[: len(own)], *wanted.values()], warnings)
    if path.stepwise:
        found = posterior_quantities(
            design, [(model.kind, draws[k]) for k, model in enumerate(own)], settings.seed
        )
        quantities = (stacked := by_model(path, found)).merge(quantities)
        two_model = pcv_changes(path, _medians(draws)).isel(sample=0)
        estimate = (
            stacked.median("sample").merge(estimate.fillna(two_model)).merge(suffixed(two_model, "two_model"))
        )
        if "auc" in estimate:
            estimate = estimate.merge(auc_changes(path, estimate["auc"].expand_dims("sample")).isel(sample=0))
        last = Fitted(own[-1].kind, "posterior", None, draws[-1])
        notes += family_cautions(
            design, Inference({last.kind: last}, {"estimate": found[0].median("sample")}, {})
        )
        notes += _stepwise_notes(path, binary="auc" in estimate)
    else:
        notes.remark(
            "medians-do-not-add",
            "The contributions add up to the PCV in every draw of the joint model. Their medians need not.",
        )
    if joints:
        notes.warn(
            "part-never-negative",
            "In a posterior a dimension's part is never negative, so an interval above 0 is no evidence that "
            "it has an effect.",
        )
    if len(crossed) < len(joints):
        notes.warn(
            "shapley-coverage",
            "All the main effects share one prior variance, as they must with random slopes or a covariate "
            "that repeats a dimension. With few strata that draws the parts towards the dimensions' numbers "
            "of levels, and the interval of a large part is then too low.",
        )
    if joints and "coefficients" in (settings.priors or {}):
        notes.remark(
            "priors-of-joint-model",
            "In the joint model the main effects take their prior from those of the SD (`sd`) and of the "
            "additive share (`additive_share`).",
        )
    posterior = as_chains(quantities, settings.chains)
    groups = {
        "estimate": estimate,
        "posterior": posterior,
        "diagnostics": diagnose(posterior),
        "sample_stats": divergences(runs),
    }
    return Inference({}, groups, records, notes)


def _crossed_model(design: Design, joint: MixedModel, settings: FitOptions) -> MixedModel | None:
    """The crossed model with the covariates of `joint`, if it can hold the same main effects."""
    coding = design.coding
    dummies = coding.strata.dummies(coding.strata.levels)[0]
    if coding.slope or joint.contrasts.shape[1] < np.linalg.matrix_rank(dummies - dummies.mean(axis=0)):
        return None
    in_joint, names = (
        [name for block in coding.fixed_names(kind).values() for name in block]
        for kind in (joint.kind, "crossed")
    )
    without = [names.index(in_joint[position]) for position in joint.without]
    return build_model(design, "crossed", compressed=settings.compresses, without=without)


def _medians(models: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    return [each[["cov_stratum"]].median("sample", keepdims=True) for each in models]


def _without_separate_fits(path: ModelPath, changes: xr.Dataset) -> xr.Dataset:
    """Blank the draws of each change that no one joint model can give."""
    shared = {
        "step": [after.adds_only_dimensions(before) for before, after in path.pairs],
        "total": [step.adds_only_dimensions(path.steps[0]) for step in path.steps[1:]],
    }
    return xr.Dataset(
        {
            name: each.where(xr.DataArray(shared[str(name).rpartition("_")[2]], dims="step"))
            for name, each in changes.items()
        }
    )


def _stepwise_notes(path: ModelPath, *, binary: bool) -> list[str]:
    notes = Notes()
    if any(after.adds_only_dimensions(before) for before, after in path.pairs):
        notes.remark(
            "pcv-of-joint-model",
            "PCVs with an interval come from the joint model, which holds every dimension, so they are not "
            "exactly the falls in the variance between strata. Those falls are given as the PCVs from "
            "medians (`pcv_step_two_model`, `pcv_total_two_model`).",
        )
    if added := [after.label for before, after in path.pairs if before.terms != after.terms]:
        later = ", and the total PCV from there on, are" if path.cumulative else " is"
        notes.remark(
            "covariate-step",
            f"A covariate's step ({listing(added)}) compares separate fits, which have no joint posterior. "
            f"Its PCV{later} taken from medians, with no interval.",
            "For an interval, pass method='reml' and bootstrap=1000.",
        )
    if crossed := [step.label for step in path.steps if step.interactions]:
        notes.remark(
            "interaction-step",
            f"The PCV of a model with a fixed interaction (at {listing(crossed)}) compares the posterior "
            "medians of separate fits. It has no interval, as they have no joint posterior.",
            "For an interval, pass method='reml' and bootstrap=1000.",
        )
    if binary:
        notes.remark("auc-change", "Changes in the AUC are differences of medians, with no interval.")
    return notes
