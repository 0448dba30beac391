"""Sampling a design's models, by the sampler that was asked for."""

from collections.abc import Callable, Sequence
from functools import partial

from stratalens.bayes.posterior import Posterior
from stratalens.bayes.priors import Priors
from stratalens.core.design.cells import Design
from stratalens.core.mixed.model import MixedModel
from stratalens.core.running import Report, run_all, silent
from stratalens.intersectional.fitting.settings import FitOptions


def sample_models(
    design: Design,
    models: Sequence[MixedModel],
    priors: Priors,
    settings: FitOptions,
    report: Report = silent,
) -> list[Posterior]:
    """Each sampler is imported only if it is used, as either takes seconds to load."""
    sample: Callable[..., Posterior]
    if settings.sampler == "pymc":
        from stratalens.bayes.plain.sampling import sample_plain

        sample = partial(sample_plain, design)
    else:
        from stratalens.bayes.collapsed.sampling import sample_posterior as sample
    shown = () if settings.executor else (report,)
    jobs = [(model, priors, settings.draws, settings.chains, settings.seed, *shown) for model in models]
    return run_all(sample, jobs, settings.executor, report, "Sampling" * bool(settings.executor))
