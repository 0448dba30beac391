"""MAIHDA by the Bayesian engine."""

from collections.abc import Mapping

import xarray as xr

from stratalens.bayes.diagnostics import diagnose
from stratalens.bayes.posterior import divergences
from stratalens.bayes.priors import Priors
from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.estimands.concordance import c_index
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.variance import (
    context_pcv,
    joint_pcv,
    posterior_quantities,
    realised_shares,
    two_model_pcv,
)
from stratalens.core.mixed.model import MixedModel, build_model
from stratalens.core.output.tables.headings import spelled_out
from stratalens.core.results.monte_carlo import noisy_limit_notes
from stratalens.core.results.notes import Note, Notes
from stratalens.core.results.result import as_chains
from stratalens.core.running import Report
from stratalens.intersectional.checks.sensitivity import prior_notes
from stratalens.intersectional.fitting.samplers import sample_models
from stratalens.intersectional.fitting.settings import FitOptions, Inference, gather

_HEADLINE_SHARES = ("vpc", "vpc_context", "pcv", "pcv_slope", "additive_share")


def infer(
    design: Design, models: Mapping[ModelKind, MixedModel], settings: FitOptions, report: Report
) -> Inference:
    """Sample each model, and the joint one if there is a PCV to give."""
    sampled = dict(models)
    if "adjusted" in models:
        sampled["joint"] = build_model(design, "joint", compressed=settings.compresses)
    priors = Priors.parse(settings.priors, list(sampled.values()), settings.sampler)
    runs = dict(
        zip(sampled, sample_models(design, list(sampled.values()), priors, settings, report), strict=True)
    )
    notes = Notes(note for run in runs.values() for note in run.notes)

    report("Summarising", 1.0)
    draws = {kind: run.parameters for kind, run in runs.items()}
    of_models = posterior_quantities(design, [(kind, draws[kind]) for kind in models], settings.seed)
    by_model = dict(zip(models, of_models, strict=True))
    for kind in models if design.coding.family.is_survival else []:
        by_model[kind]["c_index"] = "sample", c_index(design, kind, draws[kind], settings.seed)
    others = [joint_pcv(design, draws["joint"])] if "joint" in draws else []
    if "crossed" in draws:
        others.append(realised_shares(design, draws["crossed"]))
        notes += _few_levels_notes(design)
    quantities = gather(by_model, *others)
    notes += prior_notes(sampled, priors, runs, quantities)
    estimate = quantities.median("sample")
    if "joint" in draws:
        # Two separate fits have no joint posterior, so what compares them has no interval.
        variances = [name for name in ("cov_stratum", "var_context") if name in draws["null"]]
        medians = [draws[kind][variances].median("sample", keepdims=True) for kind in ("null", "adjusted")]
        estimate["pcv_two_model"] = two_model_pcv(design, *medians)["pcv"][0]
        if of_contexts := context_pcv(medians[0], medians[1]):
            estimate["pcv_context"] = of_contexts["pcv_context"][0]
            notes.remark(
                "context-pcv-from-medians",
                "A context's PCV compares the posterior medians of its variance in the null and the adjusted "
                "model. It has no interval, as two separate fits have no joint posterior.",
                "For an interval, pass method='reml' and bootstrap=1000.",
            )
        if "auc" in estimate:
            estimate["auc_change"] = estimate["auc_adjusted"] - estimate["auc"]
        main_effects = set(models["adjusted"].names) - set(sampled["joint"].names)
        if set(priors.given) & {"coefficients", *main_effects}:
            notes.remark(
                "priors-of-joint-model",
                "Priors on the main effects' coefficients reach the adjusted model and the PCV from the two "
                "models' medians (`pcv_two_model`). The joint model, which gives the PCV itself, takes "
                "theirs from the priors of the SD (`sd`) and of the additive share (`additive_share`).",
            )
    posterior = as_chains(quantities, settings.chains)
    shares = [name for name in _HEADLINE_SHARES if name in posterior and posterior[name].ndim == 2]
    by_words = {spelled_out(f"the {name}"): posterior[name].to_numpy() for name in shares}
    notes += noisy_limit_notes(by_words, settings.level)
    groups = {
        "estimate": gather({}, estimate),
        "posterior": posterior,
        "diagnostics": diagnose(posterior),
        "sample_stats": divergences(runs.values()),
    }
    for kind in models:
        statistics = {name: (("chain", "draw"), each) for name, each in runs[kind].statistics.items()}
        groups[f"{kind}_sample_stats"] = xr.Dataset(statistics, posterior[["chain", "draw"]].coords)
    fitted = {kind: Fitted(kind, "posterior", None, draws[kind]) for kind in models}
    return Inference(fitted, groups, {kind: run.record for kind, run in runs.items()}, notes)


def _few_levels_notes(design: Design) -> list[str]:
    few = [each.name for each in design.coding.strata.dimensions if 2 <= len(each.levels) <= 3]
    if not few:
        return []
    return [
        Note(
            "few-levels",
            f"The variance of a dimension with two or three levels ({', '.join(few)}) rests mostly on its "
            "prior, and so in part do the VPC and the shares. The realised shares describe these very "
            "strata, and depend on the prior less.",
        )
    ]
