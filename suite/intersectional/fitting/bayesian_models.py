"""The models behind a posterior, and their priors."""

from collections.abc import Sequence

from stratalens.bayes.priors import Priors
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.mixed.model import MixedModel, build_model
from stratalens.intersectional.fitting.settings import FitOptions


def models_with_priors(
    design: Design, kinds: Sequence[ModelKind], settings: FitOptions, *, compressed: bool
) -> tuple[dict[ModelKind, MixedModel], Priors]:
    """Those models, and the joint one if there is a PCV to give. Priors may name terms of any of them."""
    every: list[ModelKind] = [*kinds, "joint"] if "adjusted" in kinds else list(kinds)
    models = {kind: build_model(design, kind, compressed=compressed) for kind in every}
    return models, Priors.parse(settings.priors, list(models.values()), settings.sampler)
