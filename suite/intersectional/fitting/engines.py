"""From a design to a result, by either engine."""

from dataclasses import dataclass

from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.mixed.model import build_model
from stratalens.core.mixed.separation import separation_notes
from stratalens.core.running import Report, one_thread, silent
from stratalens.intersectional.fitting.cautions import family_cautions, sample_cautions
from stratalens.intersectional.fitting.settings import FitOptions, Inference
from stratalens.intersectional.fitting.unequal_spread import spread_cautions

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
    """Fit a design's models."""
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
        cautions = [*family_cautions(design, inference), *sample_cautions(design, settings)]
        cautions += spread_cautions(design, next(iter(inference.models.values())))
    return Analysis(
        design, decomposition, settings, inference, [*design.notes, *notes, *inference.notes, *cautions]
    )
