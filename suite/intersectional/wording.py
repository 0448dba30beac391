"""A MAIHDA in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.data.labels import sentence_case
from stratalens.core.design.coding import Coding
from stratalens.core.design.survival import horizon_words
from stratalens.core.errors import in_words
from stratalens.core.families.survival import Survival
from stratalens.core.results.display import percents
from stratalens.core.results.notes import Note, remark

_AFFIRMATIVE = {"1", "true", "t", "yes", "y"}


def outcome_words(coding: Coding) -> str:
    """The outcome or its event, for a sentence. A binary column's own name is quoted: it may be no noun."""
    name, family = coding.formula.outcome_name, coding.family
    words = coding.words.in_sentence(name)
    if coding.options.part == "any":
        return f"any {words}"
    if coding.options.part == "amount":
        return f"log({words}) among those with any" if coding.is_logged else f"{words} among those with any"
    if not family.gives_risks:
        return words
    event, is_labelled = (family.levels or ("1",))[-1], name.strip("`") in coding.words.variables
    # A label such as "Limitation in daily activities" already names the event "limited".
    other = family.levels[0].casefold() if family.levels else ""
    stem = event[:5].casefold()
    named = is_labelled and len(stem) == 5 and words.casefold().startswith(stem) and stem not in other
    if event.casefold() not in _AFFIRMATIVE and not named:
        return f"“{words}: {event}”"
    return words if is_labelled or len(coding.formula.outcome) == 2 else f"“{words}”"


def outcome_heading(coding: Coding) -> str:
    """The outcome, at the start of a row, a heading or an axis."""
    return (
        sentence_case(outcome_words(coding))
        if coding.options.part
        else coding.words.heading(coding.formula.outcome_name)
    )


def amount_words(coding: Coding) -> str:
    """The outcome in its own units: without its logarithm, and with any zeros."""
    outcome = coding.formula.outcome[0]
    return coding.words.in_sentence(outcome.text[4:-1] if coding.formula.is_logged else outcome.text)


def variance_scale(coding: Coding) -> str:
    """The scale of the variances, unless it is the outcome's own."""
    family = coding.family
    return (
        "" if family.is_gaussian else family.scale.name if family.is_count or family.is_survival else "latent"
    )


def value_noun(coding: Coding) -> str:
    """What a stratum's value is."""
    family = coding.family
    if family.is_count and coding.formula.offsets:
        return "rate"
    if coding.options.part == "any":
        return "probability"
    return "risk" if family.gives_risks else "mean score" if family.is_ordinal else "mean"


def value_words(coding: Coding, scale: str = "response") -> str:
    """``risk of diabetes``, or ``mean blood pressure``."""
    if scale == "original":
        return f"mean {amount_words(coding)}" + " among those with any" * (coding.options.part == "amount")
    noun, family = value_noun(coding), coding.family
    when = f" {horizon_words(family.timeline)}" if isinstance(family, Survival) else ""
    return f"{noun} {'' if noun == 'mean' else 'of '}{outcome_words(coding)}{when}"


def facts(coding: Coding, details: Mapping[str, Any]) -> list[str]:
    """What was fitted to what, and how."""
    family, fits = coding.family, dict(details["fits"])
    sample = (
        f"{details['n_rows']:,} rows in {len(coding.strata):,} strata; {family.name} family, "
        f"{family.link} link"
    )
    if family.is_survival:
        sample = f"{sample.partition(';')[0]}, with {details['events']:,} events; proportional hazards"
    if coding.options.dispersion:
        sample += f"; the residual SD differs by {coding.options.dispersion}"
    if details.get("imputations"):
        sample += (
            f"; pooled over {details['imputations']:,} "
            f"{'plausible values' if coding.formula.plausible else 'imputations'}"
        )
    if details["method"] == "bayes":
        divergences, r_hat = (
            sum(fit["divergences"] for fit in fits.values()),
            max(fit["r_hat"] for fit in fits.values()),
        )
        draws = f"{details['chains']} × {details['draws']:,} draws (seed {details['seed']})"
        return [
            sample,
            f"Posterior medians from {draws}; {divergences} divergences, highest R-hat {r_hat:.3f}",
        ]
    bootstrap = fits.pop("bootstrap", None)
    method = details["method"].upper() + ("" if family.is_gaussian else " by Laplace's method")
    endings = "; ".join(dict.fromkeys(fit["ending"] for fit in fits.values()))
    if bootstrap is None:
        return [sample, f"{method}: {endings}"]
    return [
        sample,
        f"{method}: {endings}. Intervals: {bootstrap['scheme']}, {bootstrap['replicates']:,} "
        f"replicates (seed {details['seed']})",
    ]


def share_in_words(row: "pd.Series[float]", level: float) -> str:
    """``9.4% (95% interval 8.0% to 11.1%)``."""
    estimate, lower, upper = percents(row)
    return (
        estimate if np.isnan(row["lower"]) else f"{estimate} ({level * 100:g}% interval {lower} to {upper})"
    )


def meaning(coding: Coding, summary: pd.DataFrame, level: float) -> str:
    """One sentence on what the VPC and the PCV say here."""

    def said(quantity: str) -> str:
        return share_in_words(summary.loc[quantity], level)  # type: ignore[arg-type]

    scale = f" on the {name} scale" if (name := variance_scale(coding)) else ""
    outcome = outcome_words(coding) if coding.options.part else coding.formula.outcome_name
    left = " that the covariates leave" if coding.n_null and not coding.slope else ""
    where = ""
    if slope := coding.slope:
        where = f" at {slope.name} = {slope.levels[0] if slope.levels else format(slope.origin, 'g')}"
    if coding.vpc_exposure:
        where += f" for an exposure of {coding.vpc_exposure:g}"
    text = (
        f"Of the variation in {outcome}{scale}{left}{where}, {said('vpc')} lies between "
        f"the {len(coding.strata):,} strata (VPC)"
    )
    if "vpc_context" in summary.index:
        text += f" and {said('vpc_context')} between levels of {in_words(coding.contexts)}"
    additive = next((name for name in ("pcv", "additive_share") if name in summary.index), None)
    if additive is None:
        return f"{text}."
    name, value = {"pcv": "PCV"}.get(additive, "additive share"), float(summary["estimate"][additive])
    dimensions = in_words(coding.strata.names)
    if np.isnan(value):
        return f"{text}, which leaves nothing for {dimensions} to explain: the {name} is undefined."
    if value < 0:
        return (
            f"{text}; the additive effects of {dimensions} explain none of that, as the {name} is "
            f"{said(additive)}."
        )
    rest = "; the rest is interaction" if value < 1 else ""
    whole = "the strata's part" if coding.contexts else "that"
    text = f"{text}, and {said(additive)} of {whole} is the additive effect of {dimensions} ({name}){rest}."
    if slope and "pcv_slope" in summary.index and summary["estimate"]["pcv_slope"] >= 0:
        text += f" Of the strata's differences in the slope of {slope.name}, {said('pcv_slope')} is additive."
    return text


def hidden_note(hidden: int, strata: int, least: int) -> Note:
    return remark(
        "strata-hidden",
        f"Of the {strata:,} strata, {hidden:,} with fewer than {least:,} members "
        f"{'is' if hidden == 1 else 'are'} in the fit but not shown.",
    )
