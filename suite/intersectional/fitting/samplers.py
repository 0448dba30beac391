"""Sampling a design's models, by the sampler that was asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from stratalens.bayes.collapsed.sampling import sample_posterior
from stratalens.bayes.posterior import Posterior, SamplerUnavailableError
from stratalens.bayes.priors import Priors
from stratalens.core.design.cells import Design
from stratalens.core.mixed.model import MixedModel, build_model
from stratalens.core.running import Report, run_all, silent
from stratalens.intersectional.fitting.settings import FitOptions


def sample_models(
    design: Design,
    models: Sequence[MixedModel],
    priors: Priors,
    settings: FitOptions,
    report: Report = silent,
) -> list[Posterior]:
    """If the collapsed sampler cannot run here, PyMC's own takes its place, with a note."""
    if settings.sampler == "pymc":
        return _sample_plain(design, models, priors, settings, report)
    try:
        return _sample_each(sample_posterior, models, priors, settings, report)
    except SamplerUnavailableError as error:
        note = error.note
    whole = [build_model(design, each.kind, compressed=False, without=each.without) for each in models]
    first, *others = _sample_plain(design, whole, priors, settings, report)
    return [replace(first, notes=[note, *first.notes]), *others]


def _sample_plain(
    design: Design, models: Sequence[MixedModel], priors: Priors, settings: FitOptions, report: Report
) -> list[Posterior]:
    from stratalens.bayes.plain.sampling import sample_plain  # PyMC is imported only if it is used

    return _sample_each(partial(sample_plain, design), models, priors, settings, report)


def _sample_each(
    sample: Callable[..., Posterior],
    models: Sequence[MixedModel],
    priors: Priors,
    settings: FitOptions,
    report: Report,
) -> list[Posterior]:
    shown = () if settings.executor else (report,)
    jobs = [(model, priors, settings.draws, settings.chains, settings.seed, *shown) for model in models]
    return run_all(sample, jobs, settings.executor, report, "Sampling" * bool(settings.executor))
