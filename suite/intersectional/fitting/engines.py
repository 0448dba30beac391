"""From a design to a result, by either engine."""

from contextlib import suppress
from dataclasses import dataclass, replace

from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.errors import InputError
from stratalens.core.mixed.model import build_model, location_and_scale
from stratalens.core.mixed.separation import separation_notes
from stratalens.core.running import Report, one_thread, run_all, silent, stream
from stratalens.intersectional.assumptions.normality import normality_notes
from stratalens.intersectional.assumptions.proportionality import (
    can_test,
    proportionality_notes,
    proportionality_tests,
)
from stratalens.intersectional.assumptions.unequal_spread import spread_cautions
from stratalens.intersectional.fitting import pooling
from stratalens.intersectional.fitting.cautions import family_cautions, sample_cautions
from stratalens.intersectional.fitting.settings import FitOptions, Inference

MODELS: dict[str, tuple[ModelKind, ...]] = {
    "two-model": ("null", "adjusted"),
    "longitudinal": ("null", "adjusted"),
    "crossed-dimensions": ("crossed",),
    "single": ("null",),
}


@dataclass(frozen=True)
class Analysis:
    """A design with its fitted models."""

    design: Design
    decomposition: str
    settings: FitOptions
    inference: Inference
    notes: list[str]


def analyse(design: Design, decomposition: str, settings: FitOptions, report: Report = silent) -> Analysis:
    """Fit a design's models, and if it has imputations, pool them."""
    settings.require_support(design.coding)
    inference = (_pooled if design.copies > 1 else _fit)(design, decomposition, settings, report)
    notes = [*design.notes, *inference.notes]
    if "proportionality" in inference.groups:
        notes += proportionality_notes(design.coding, inference.groups["proportionality"])
    return Analysis(design, decomposition, settings, inference, notes)


def _fit(design: Design, decomposition: str, settings: FitOptions, report: Report = silent) -> Inference:
    with one_thread():
        models = {
            kind: build_model(design, kind, compressed=settings.compresses) for kind in MODELS[decomposition]
        }
        notes = [note for model in models.values() for note in (*model.notes, *separation_notes(model))]
        if settings.method == "bayes":
            report("Loading the sampler", 0.0)
            from stratalens.intersectional.fitting.posterior import infer
        else:
            from stratalens.intersectional.fitting.likelihood import infer
        inference = infer(design, models, settings, report)
        fits = list(inference.models.values())
        notes += [*inference.notes, *family_cautions(design, inference), *sample_cautions(design, settings)]
        notes += [*spread_cautions(design, fits[0]), *normality_notes(fits[-1])]
        if can_test(design.coding):
            inference.groups["proportionality"] = proportionality_tests(design, fits[-1])
    return replace(inference, notes=notes)


def _fit_imputation(
    number: int, copies: int, design: Design, decomposition: str, settings: FitOptions
) -> Inference:
    try:
        return pooling.thinned(_fit(design, decomposition, settings), copies)
    except InputError as error:
        raise error.about(f"In imputation {number}:") from None


def _pooled(whole: Design, decomposition: str, settings: FitOptions, report: Report) -> Inference:
    designs = whole.imputations()
    for design in designs if whole.coding.family.is_gaussian else []:
        design.shared["location_and_scale"] = location_and_scale(whole)  # so that all have the same priors
    if settings.method == "bayes" and settings.executor is not None:
        _compile(designs[0], decomposition, settings, report)
    seeds = stream(settings.seed, 2).integers(2**32, size=len(designs)).tolist()
    jobs = [
        (number, len(designs), design, decomposition, replace(settings, seed=seed, executor=None))
        for number, (design, seed) in enumerate(zip(designs, seeds, strict=True), start=1)
    ]
    done = run_all(_fit_imputation, jobs, settings.executor, report, "Fitting the imputations")
    pooled = pooling.pool(done, settings.level)
    return replace(pooled, notes=[*pooled.notes, *pooling.merged_notes([each.notes for each in done])])


def _compile(design: Design, decomposition: str, settings: FitOptions, report: Report) -> None:
    """Compile here, once, what every worker would otherwise compile at the same time."""
    from stratalens.bayes.collapsed.sampling import compile_beforehand
    from stratalens.intersectional.fitting.bayesian_models import models_with_priors

    with one_thread(), suppress(InputError):  # which the fit itself raises, with the imputation's number
        models, priors = models_with_priors(design, MODELS[decomposition], settings, compressed=True)
        for model in models.values() if settings.sampler == "collapsed" else []:
            compile_beforehand(model, priors, report)
