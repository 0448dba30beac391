"""The methods of a MAIHDA, as a paper states them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from stratalens.core.data.columns import ROW_COUNT
from stratalens.core.design.coding import Coding
from stratalens.core.errors import in_words, plural
from stratalens.core.formula.expression import Expression
from stratalens.core.output import fits
from stratalens.core.output.references import cite
from stratalens.core.output.view import View
from stratalens.core.results.notes import Note, owned
from stratalens.intersectional.report import flags, more_models, phrases
from stratalens.intersectional.report.phrases import Fits
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words

_CALIBRATED = (
    " For the PCV, the replicates of the variance left between strata were calibrated to its profile "
    "restricted likelihood, by inverting the likelihood-ratio test."
)
_PSEUDO_POSTERIOR = "With the weights this is a pseudo-posterior, whose intervals ignore the survey's design."
_LATENT_VARIANCES = {"logit": "π²/3", "probit": "1", "cloglog": "π²/6"}


def _has_precision_weights(coding: Coding) -> bool:
    options = coding.options
    weighted = options.weights not in (None, ROW_COUNT)
    return weighted and coding.family.is_gaussian and options.weight_type != "frequency"


def sample(coding: Coding, analysed: str, lead: str = "The analysis") -> list[str]:
    """The approach, the sample and the strata."""
    options, strata, words = coding.options, coding.strata, coding.words
    return [
        "We used multilevel analysis of individual heterogeneity and discriminatory accuracy (MAIHDA; "
        f"{cite('Merlo 2018', 'Evans et al. 2018', 'Evans et al. 2024')[1:]}.",
        f"Strata were the combinations of {words.listed(strata.names)} that had members.",
        *(
            f"{words.heading(each.name)} was cut at {in_words(f'{cut:g}' for cut in each.cuts)}."
            for each in strata.dimensions
            if each.cuts
        ),
        f"Strata with fewer than {options.min_n:,} members were left out." * (options.min_n > 1),
        f"{lead} used the {analysed} with complete data on all its variables.",
    ]


def _outcome(coding: Coding) -> list[str]:
    family, options = coding.family, coding.options
    said = [
        f"For {outcome_words(coding)} we fitted multilevel {phrases.model_kind(coding)} regression, "
        "with a normally distributed random intercept for each stratum."
    ]
    said += more_models.model_sentences(coding)
    if family.is_ordinal:
        said.append(f"Its categories were ordered {' < '.join(family.levels)}.")
    if options.theta is not None:
        said.append(f"Its dispersion θ was fixed at {options.theta:g}.")
    if offsets := coding.formula.offsets:
        said.append(f"The offset was {coding.words.listed(each.text for each in offsets)}.")
    return said


def _terms(coding: Coding, terms: Sequence[Sequence[Expression]]) -> list[str]:
    return [" × ".join(coding.words.in_sentence(each.text) for each in term) for term in terms]


def _structure(coding: Coding) -> list[str]:
    """The covariates, the further random effects and the weights."""
    options, words, said = coding.options, coding.words.in_sentence, []
    if terms := _terms(coding, coding.covariates.null):
        said.append(f"The {'covariates were' if len(terms) > 1 else 'covariate was'} {in_words(terms)}.")
    if coding.contexts:
        said.append(
            f"Random intercepts for {coding.words.listed(coding.contexts)} were crossed with the strata."
        )
    if slope := coding.slope:
        curve = ("linear", "quadratic", "cubic")[slope.degree - 1]
        said.append(
            f"People{' and strata each' * options.stratum_slope} had a {curve} growth curve in "
            f"{words(slope.name)}, with correlated random "
            f"coefficients{'' if options.stratum_slope else '; strata differed only in level'}."
            if options.id
            else f"Each stratum also had a random slope for {words(slope.name)}, correlated with its "
            "intercept."
        )
        said.append(
            "Unless stated otherwise, variances and their shares are those at "
            f"{phrases.slope_origin(coding)}."
        )
    if options.sampling_weights:
        scaling = "scaled to mean 1" if options.weight_scaling == "mean" else "unscaled"
        said.append(
            f"Each person's log-likelihood was multiplied by their sampling weight ({scaling}); strata were "
            "not weighted."
        )
    elif _has_precision_weights(coding):
        said.append(
            f"Each observation's residual variance was divided by its weight ({words(str(options.weights))})."
        )
    elif options.weights not in (None, ROW_COUNT):
        said.append(f"Each record counted as often as its frequency ({words(str(options.weights))}).")
    return said


def model(coding: Coding) -> list[str]:
    return [*_outcome(coding), *_structure(coding)]


def _within(coding: Coding) -> str:
    family = coding.family
    if family.is_gaussian:
        within = "the residual variance" + ", averaged over the weights" * _has_precision_weights(coding)
        within = (
            "the mean over people of their strata's residual variances"
            if coding.options.dispersion
            else within
        )
    elif family.is_truncated:
        within = "ln(1 + 1/I) on the log scale, I being the information in one count above zero"
    elif family.is_survival:
        within = "π²/6 on the log-hazard scale"
    elif family.is_count:
        spread = " + 1/θ" * family.has_theta
        mean = "the mean count" + (
            f" for an exposure of {coding.vpc_exposure:g}" if coding.vpc_exposure else ""
        )
        within = f"ln(1 + 1/λ{spread}) on the log scale, λ being {mean} (the lognormal approximation)"
    else:
        within = f"{_LATENT_VARIANCES[family.link]} on the latent scale"
    return within


def vpc(*codings: Coding) -> str:
    within = phrases.distinct(map(_within, codings))
    if len(within) > 1:
        within = [f"{_within(each)} for {outcome_words(each)}" for each in codings]
    return (
        "The variance partition coefficient (VPC) is the variance between strata over all the variance that "
        f"the fixed effects leave. The variance within strata was taken as {in_words(within)}."
    )


def estimation(view: View, coding: Coding, records: fits.Records) -> list[str]:
    """The engine, and where the intervals come from."""
    method = view.details["method"]
    if method == "bayes":
        return [*fits.sampling(view, records), _PSEUDO_POSTERIOR * bool(coding.options.sampling_weights)]
    how = "maximum likelihood"
    if method == "reml":
        how = f"restricted maximum likelihood (REML; {cite('Patterson and Thompson 1971')[1:]}"
    if not coding.family.is_gaussian:
        integrated = "random and fixed" if method == "reml" else "random"
        how += f", with the {integrated} effects integrated out by Laplace's approximation"
    if method == "reml" and not coding.family.is_gaussian and view.tree.attrs["format_version"] > 1:
        how += "; the coefficients then maximised the marginal likelihood at those variances"
    return [f"Estimation was by {how}.", _intervals(view, view.details["fits"].get("bootstrap"))]


def _intervals(view: View, record: Mapping[str, Any] | None) -> str:
    if record is None:
        return "No intervals were computed for the variances or their shares."
    count = f"{record['replicates']:,} replicates"
    failed = f", of which {record['failed']:,} failed to converge and were left out" * bool(record["failed"])
    if "standard_error" in view.tree.children:
        source = f" {cite('Rao and Wu 1988')}" * record["scheme"].startswith("Rao-Wu")
        return (
            f"The {fits.level_of(view)} confidence intervals are design-based: the estimate ± t standard "
            f"errors on {view.tree['standard_error'].attrs['freedom']:,} degrees of freedom, from {count}"
            f"{failed}. The replicates were those of the {record['scheme'].removeprefix('the ')}{source}."
        )
    if view.source:
        return (
            f"The {fits.level_of(view)} confidence intervals are percentile intervals from a "
            f"{record['scheme']} {cite('Efron and Tibshirani 1993')} of {count}{failed}."
        ) + _CALIBRATED * record.get("calibrated", False)
    return (
        f"Intervals for the variances were withheld, as {record['failed']:,} of {count} failed to converge."
    )


def fit_tables(view: View, records: fits.Records) -> list[pd.DataFrame]:
    if view.details["method"] == "bayes":
        return fits.sampler_tables(records)
    refits = view.details["fits"].get("bootstrap")
    return [fits.optimiser_table(records), *([fits.refit_table(refits)] if refits else [])]


def records(view: MaihdaView) -> fits.Records:
    found = {name: record for name, record in view.details["fits"].items() if name != "bootstrap"}
    return {"as written": found["null"]} if view.details["decomposition"] == "single" else found


def _decomposition(view: MaihdaView) -> list[str]:
    coding, kind = view.coding, view.details["decomposition"]
    if kind == "single":
        return []
    if kind == "crossed-dimensions":
        return [
            "Each dimension had a random intercept too. The variance between strata is the sum of the "
            "dimensions' variances and the interaction's, and the additive share is the dimensions' part of "
            "it."
        ]
    slopes = (
        f" and their interactions with {coding.words.in_sentence(coding.slope.name)}"
        if coding.slope and coding.options.stratum_slope
        else ""
    )
    crossed = _terms(coding, coding.covariates.crossed)
    return [
        f"The null model had {'the covariates but ' * bool(coding.n_null)}no fixed effect of a dimension. "
        f"The adjusted model added the dimensions' main effects{slopes}, so its stratum effects are their "
        "interactions.",
        f"It also added {in_words(crossed)}." if crossed else "",
    ]


def _pcv(view: MaihdaView, method: str) -> str:
    if "pcv" not in view.tree["estimate"]:
        return ""
    subject = f"In the {method}, it" if method else "It"
    return (
        "The proportional change in variance (PCV) is the additive share of the variance between strata.\n"
        + (
            f"{subject} was taken from a third model that holds both the main effects and the interactions "
            "as random, because two separate fits have no joint posterior."
            if view.source == "posterior"
            else f"{subject} is one minus the ratio of the adjusted to the null model's variance between "
            "strata."
        )
    )


def _quantities(outcomes: Sequence[Fits]) -> Iterator[str]:
    views = list(map(phrases.leading, outcomes))
    yield vpc(*(view.coding for view in views))
    yield from (each for method, view in outcomes[0].items() for each in _pcv(view, method).split("\n"))
    for view in views:
        quantities = view.tree["estimate"]
        yield f"We also give the median odds ratio {cite('Larsen and Merlo 2005')}." * ("mor" in quantities)
        yield from more_models.quantity_sentences(view)
        if "auc" in quantities:
            yield (
                "The area under the receiver operating characteristic curve (AUC) was measured in the "
                "analysed sample."
            )
            yield (
                "It was taken in each draw, so it lies below the figure for the best predictions alone."
                if view.source == "posterior"
                else "That overstates it where strata are small."
            )
    for view in views:
        yield "A stratum's value is the mean of its members' fitted values." * (not view.lacks_members)
        yield flags.method(view) if view.has_interactions() else ""
        if groups := view.details.get("groups"):
            fitted = list(groups["status"].values()).count("ok")
            levels = (
                f"{plural(len(groups['status']), 'level')} of {view.labels.in_sentence(groups['column'])}"
            )
            yield (
                f"The analysis was repeated within {'each' if fitted == len(groups['status']) else fitted} "
                f"of the {levels}."
            )
        if len(view.hidden):
            yield (
                f"Strata with fewer than {view.presentation.suppress_below:,} members were in the models, "
                "but are not shown."
            )


def _posteriors(views: Sequence[MaihdaView]) -> Iterator[str]:
    yield fits.sampler_sentence(views[0], records(views[0]))
    for view in views:
        lead = f"For {outcome_words(view.coding)}, the" if len(views) > 1 else "The"
        yield fits.prior_sentence(records(view), lead)
    yield fits.convergence_sentence(each for view in views for each in records(view).values())
    yield fits.posterior_summaries(views[0])
    yield from more_models.pooling_sentences(views[0])
    yield _PSEUDO_POSTERIOR * bool(views[0].coding.options.sampling_weights)


def _likelihoods(views: Sequence[MaihdaView], *, further: bool) -> Iterator[str]:
    found = [estimation(view, view.coding, records(view)) for view in views]
    for view, (how, _) in zip(views, found, strict=True):
        lead = f"For {outcome_words(view.coding)}, e" if len({each[0] for each in found}) > 1 else "E"
        yield lead + how[1:].replace(" was by", " was also by" if further else " was by", 1)
    yield from (intervals for _, intervals in found)
    yield from more_models.pooling_sentences(views[0])
    for view in views:
        if "null_unconditional" in view.tree.children or "crossed_unconditional" in view.tree.children:
            yield (
                "Intervals and tests for coefficients used Student's t, on the strata less the number of "
                "coefficients for those that are constant within strata. Intervals for stratum values allow "
                f"for the variance between strata being estimated {cite('Kass and Steffey 1989')}."
            )
        elif not view.source and "standard_error" not in view.tree.children:
            yield "Intervals for fixed effects and strata treat the variances as known."


def paragraphs(outcomes: Sequence[Fits]) -> list[list[str]]:
    """The methods of a paper: the sample and the models, the quantities, and each way of fitting."""
    views = list(map(phrases.leading, outcomes))
    coding = views[0].coding
    who = "observations" if coding.options.id else phrases.members(coding)
    design = [
        *sample(
            coding,
            who,
            "The analysis"
            + " of each outcome" * (sum(each.coding.options.part != "amount" for each in views) > 1),
        ),
        *(sentence for view in views for sentence in _outcome(view.coding)),
        *_structure(coding),
        *_decomposition(views[0]),
    ]
    found = [design, list(_quantities(outcomes))]
    for place, method in enumerate(outcomes[0]):
        same = [each[method] for each in outcomes]
        found.append(
            list(
                _posteriors(same) if same[0].source == "posterior" else _likelihoods(same, further=place > 0)
            )
        )
    return list(map(phrases.distinct, found))


def _owned(notes: Mapping[str, Sequence[str]], lead: str) -> list[str]:
    return owned(notes, lambda names: f"{lead} {in_words(names)}" * (len(names) < len(notes)))


def caveats(outcomes: Sequence[Fits]) -> list[Note]:
    """The fits' notes, each once, and led by its outcome or method where it is not of them all."""
    by_outcome = {
        outcome_words(phrases.leading(each).coding): _owned(
            {method: view.notes for method, view in each.items()}, "In the"
        )
        for each in outcomes
    }
    return list(map(Note.of, _owned(by_outcome, "For")))
