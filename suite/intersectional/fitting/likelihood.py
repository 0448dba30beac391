"""MAIHDA by the likelihood engine."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from stratalens.core.design.cells import Design
from stratalens.core.design.coding import ModelKind
from stratalens.core.errors import in_words
from stratalens.core.estimands.concordance import c_index
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.estimands.variance import context_pcv, model_quantities, two_model_pcv
from stratalens.core.families.negative_binomial import LARGEST_THETA
from stratalens.core.labelled import arrays_of, dataset, extended
from stratalens.core.mixed.model import MixedModel
from stratalens.core.results.notes import Note, Notes, about, remark
from stratalens.core.running import Report
from stratalens.frequentist.mixed.degrees_of_freedom import degrees_of_freedom
from stratalens.frequentist.mixed.fit import NEGLIGIBLE, Fit, fit_model
from stratalens.frequentist.mixed.standard_errors import StandardErrors
from stratalens.intersectional.fitting.replicates import design_replicates, parametric_bootstrap
from stratalens.intersectional.fitting.settings import FitOptions, Inference, design_limits, gather

_TERMS = {"stratum": "the strata", "person": "the people"}
ML_WARNING = Note(
    "ml-pcv",
    "ML understates the adjusted model's variance, so its PCV is too high, most of all with few strata, and "
    "a bootstrap interval for it covers the truth far less often than it claims.",
    "Use method='reml' or method='bayes' for a PCV to publish.",
    "grave",
)


def infer(
    design: Design, models: Mapping[ModelKind, MixedModel], settings: FitOptions, report: Report
) -> Inference:
    """Fit each model, and bootstrap if asked."""
    restricted, by_ml = settings.method == "reml", {}
    fits: dict[ModelKind, Fit] = {}
    for kind, model in models.items():
        report(f"Fitting the {kind} model", len(fits) / len(models))
        fits[kind] = fit_model(model, restricted=restricted)
        by_ml[kind] = fits[kind].by_ml()
    errors = {kind: StandardErrors(fit) for kind, fit in fits.items()}
    points = {kind: _with_freedom(errors[kind]) for kind in fits}
    by_model = {
        kind: model_quantities(design, kind, point, design.response) for kind, point in points.items()
    }
    notes = Notes(note for fit in fits.values() for note in fit_notes(fit))
    if not restricted and not design.coding.options.sampling_weights:
        for kind, fit in fits.items():
            by_model[kind] = extended(by_model[kind], loglik=("sample", np.array([fit.log_likelihood])))
    others = []
    if "adjusted" in fits:
        change = two_model_pcv(design, points["null"], points["adjusted"])
        if restricted:
            of_ml = two_model_pcv(design, *(fit.variances() for fit in by_ml.values()))
            change = extended(change, pcv_ml=of_ml["pcv"])
            notes += [
                about("For pcv_ml", note)
                for fit in by_ml.values()
                if fit.found.failed[0]
                for note in fit_notes(fit)[:1]
            ]
        if "auc" in by_model["null"]:
            change = extended(
                change, auc_change=by_model["adjusted"]["auc"].variable - by_model["null"]["auc"].variable
            )
        others.append(change)
        notes += _pcv_notes(change, restricted)
        contexts = [term for term in models["null"].terms if term.role == "context"]
        negligible = np.array([fits["null"].negligible(term)[0] for term in contexts])
        others.append(of_contexts := context_pcv(points["null"], points["adjusted"], negligible))
        notes += _context_notes(design, of_contexts)

    groups = {"estimate": gather(by_model, *others).isel(sample=0)}
    if design.coding.family.is_survival:
        concordance = {
            kind: xr.Dataset({"c_index": c_index(design, kind, each)[0]}) for kind, each in points.items()
        }
        groups["estimate"].update(gather(concordance))
        notes.remark(
            "c-without-interval",
            "Harrell's C is that of the estimates in the analysed sample, which overstates it where strata "
            "are small. It has no interval here.",
            "For one, use method='bayes'.",
        )
    record: dict[str, object] = {
        kind: fit.record | {"loglik_ml": by_ml[kind].log_likelihood, "parameters": fit.n_parameters}
        for kind, fit in fits.items()
    }
    replicates = None
    if settings.survey:
        replicates = design_replicates(design, list(fits), settings, report)
    elif settings.bootstrap:
        replicates = parametric_bootstrap(design, fits, settings, report)
    if replicates is not None:
        notes += replicates.notes
        record["bootstrap"] = replicates.record
    if replicates is not None and replicates.quantities is not None and settings.survey:
        survey = settings.survey
        groups["replicates"] = replicates.as_group()
        groups["standard_error"] = survey.standard_errors(replicates.quantities)
        groups["interval"] = design_limits(groups["estimate"], groups["standard_error"], settings.level)
        fitted = {
            kind: Fitted(kind, "conditional", points[kind], survey.deviations(replicates.parameters[kind]))
            for kind in fits
        }
        notes += survey.notes
    elif replicates is not None and replicates.quantities is not None:
        groups["bootstrap"] = replicates.as_group()
        fitted = {
            kind: Fitted(kind, "bootstrap", points[kind], replicates.parameters[kind], each.unconditional)
            for kind, each in errors.items()
        }
    else:
        fitted = {kind: _conditional(each, points[kind]) for kind, each in errors.items()}
        notes.remark(
            "variances-as-known",
            "Intervals for stratum effects and interactions treat the variances as known.",
            ("" if replicates else "For intervals of the variances and shares, pass bootstrap=1000."),
        )
    return Inference(fitted, groups, record, notes)


def _conditional(errors: StandardErrors, point: xr.Dataset) -> Fitted:
    later = partial(_conditional, StandardErrors(errors.fit, of_people=True), point)
    return Fitted(
        errors.fit.model.kind,
        "conditional",
        point,
        errors.conditional,
        errors.unconditional,
        later if errors.lacks_people else None,
    )


def _with_freedom(errors: StandardErrors) -> xr.Dataset:
    point = errors.fit.parameters()
    return dataset(arrays_of(point), point, {"df": ("term", degrees_of_freedom(errors))})


def fit_notes(fit: Fit) -> list[str]:
    model, notes = fit.model, Notes()
    if fit.found.failed[0]:
        text = f"The {model.kind} model's fit failed to converge: {fit.record['ending']}."
        notes.append(
            Note(
                "failed-fit",
                f"{text} Its figures may be wrong.",
                "Try a simpler model, or method='bayes'.",
                "grave",
            )
        )
    if singular := [
        term for term, lost in zip(model.terms, fit.found.singular(model)[0], strict=True) if lost
    ]:
        how = (
            "a variance of 0 or a correlation of ±1"
            if any(len(term) > 1 for term in singular)
            else "a variance of 0"
        )
        notes.warn(
            "singular-fit",
            f"The {model.kind} model's fit is singular, with {how} for "
            f"{in_words(_TERMS.get(term.name, repr(term.name)) for term in singular)}. That is the best "
            "fit, but it does not show that there is no such variation.",
            "To see how much the data allow, use method='bayes'.",
        )
    if model.family.is_count and np.any(fit.found.estimates.extra > LARGEST_THETA / 100):
        notes.warn(
            "unbounded-theta",
            f"In the {model.kind} model θ is unbounded: the counts vary no more than Poisson ones.",
        )
    return notes


def _context_notes(design: Design, change: xr.Dataset) -> list[str]:
    values = zip(change["context"].values, change["pcv_context"].values[0], strict=True) if change else ()
    return [
        Note(
            "undefined-context-pcv",
            "The null model has no variance between the levels of "
            f"{design.coding.words.in_sentence(str(name))}, so that context's PCV is undefined. An estimate "
            f"under {NEGLIGIBLE:.0%} of its standard error counts as none.",
        )
        for name, value in values
        if np.isnan(value)
    ]


def _pcv_notes(change: xr.Dataset, restricted: bool) -> list[str]:
    pcv = float(change["pcv"].values[0])
    reasons = {
        "pcv": "The null model has no variance between strata, so the PCV is undefined.",
        "pcv_ml": "By ML the null model has no variance between strata, so the PCV by ML is undefined.",
        "pcv_slope": "The null model has no variance between the strata's slopes, so their PCV is undefined.",
    } | {
        f"pcv_{name}": f"The PCV is undefined at any {name} where the null model's strata do not vary."
        for name in ("time", "exposure")
    }
    undefined: list[str] = [
        Note(
            "undefined-pcv",
            f"{reason} An estimate under {NEGLIGIBLE:.0%} of its standard error counts as none.",
        )
        for name, reason in reasons.items()
        if name in change and np.isnan(change[name].values).any() and not (name == "pcv_ml" and np.isnan(pcv))
    ]
    if np.isnan(pcv):
        return undefined
    notes = Notes(
        [
            remark(
                "pcv-by-reml",
                "The PCV uses the REML variances. The PCV by ML, which R's MAIHDA printed up to version "
                "0.2.1, runs too high.",
            )
        ]
        if restricted
        else [ML_WARNING]
    )
    if pcv < 0:
        notes.warn(
            "negative-pcv",
            "The PCV is negative: the main effects explain less than they would by chance alone.",
        )
    return notes + undefined
