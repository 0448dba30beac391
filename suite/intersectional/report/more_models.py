"""What a paper says of unequal variances, survival, hurdles and imputed data."""

from collections.abc import Iterator

import pandas as pd

from stratalens.core.data.columns import distinct_numerals
from stratalens.core.design.coding import Coding
from stratalens.core.design.survival import horizon_words
from stratalens.core.errors import in_words
from stratalens.core.families.survival import Survival
from stratalens.core.output.references import cite
from stratalens.intersectional.report import phrases
from stratalens.intersectional.report.phrases import said
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import value_words


def model_sentences(coding: Coding) -> Iterator[str]:
    """What follows the sentence that names the regression."""
    family, options, words = coding.family, coding.options, coding.words.in_sentence
    if isinstance(family, Survival):
        *entry, end = (words(each.text) for each in coding.formula.follow_up)
        breaks = distinct_numerals(family.timeline.breaks)
        yield f"Time was {end}" + "".join(f", and people were at risk from {each}" for each in entry) + "."
        yield (
            f"The baseline hazard was constant{f' between the times {in_words(breaks)}' if breaks else ''}, "
            f"which makes the model a Poisson one of the events in each interval {cite('Austin 2017')}."
        )
    if options.part == "amount":
        yield f"The two parts of this hurdle model {cite('Mullahy 1986')} had independent effects."
    if options.dispersion:
        further = " and a normally distributed effect of the stratum" * (options.dispersion == "strata")
        yield (
            "The residual SD differed between strata: its logarithm was the sum of the dimensions' main "
            f"effects{further}."
        )


def quantity_sentences(view: MaihdaView) -> Iterator[str]:
    """The methods of the quantities that only these models have."""
    coding, quantities = view.coding, view.tree["estimate"]
    if "mhr" in quantities:
        yield f"We also give the median hazard ratio {cite('Austin et al. 2017')}."
    if isinstance(coding.family, Survival):
        yield (
            f"Harrell's C {cite('Harrell et al. 1982')} was measured in the analysed sample"
            + (
                ", in each draw."
                if view.source == "posterior"
                else ", which overstates it where strata are small."
            )
        )
        yield f"Risks are those {horizon_words(coding.family.timeline)}."
    if "proportionality" in view.tree.children:
        assumed = (
            "hazards" if coding.family.is_survival else "odds" if coding.family.link == "logit" else "effects"
        )
        yield f"Proportional {assumed} were checked by score tests, given the strata's effects."
    if "vpc_intercept" in quantities:
        yield (
            "The VPCs of intercepts and slopes are the strata's shares of the variance between people alone, "
            f"without that between occasions {cite('Bell et al. 2024')}."
        )
    if shows_amounts(view) and coding.options.part:
        yield (
            "A stratum's overall mean is the mean over its members of the probability times the expected "
            "amount."
        )
    elif shows_amounts(view):
        yield "Means in the outcome's own units take the residuals of its logarithm as normal."


def pooling_sentences(view: MaihdaView) -> Iterator[str]:
    if not (count := view.details.get("imputations")):
        return
    copies = "plausible values" if view.coding.formula.plausible else "imputations"
    yield f"The models were fitted to each of {count:,} {copies}, and sizes are means over them."
    if view.source == "posterior":
        yield "Convergence was checked within each, and their draws were then mixed."
    else:
        mixed = ", and bootstrap replicates were mixed" * (view.source == "bootstrap")
        yield (
            f"Coefficients were pooled by Rubin's rules {cite('Rubin 1987', 'Barnard and Rubin 1999')}. "
            f"Variances and their shares are means over the fits{mixed}."
        )
    if pd.notna(fmi := view.summary().loc["vpc"].get("fmi")):
        yield f"The VPC's fraction of missing information was {fmi:.2f}."


def shows_amounts(view: MaihdaView) -> bool:
    """Whether a paper has the strata in the outcome's own units. A hurdle's first part gives the whole's."""
    return view.has_amounts and view.coding.options.part != "amount"


def _from_lowest_to_highest(view: MaihdaView, table: pd.DataFrame) -> str:
    names, table = view.coding.strata.in_words(view.labels), table.sort_values("estimate", kind="stable")
    low, high = (
        f"{said(table.iloc[at], view.interval, phrases.column_decimals(table))} in the stratum "
        f"“{names[table.index[at]]}”"
        for at in (0, -1)
    )
    return f"ranged from {low} to {high}"


def spread_findings(view: MaihdaView) -> Iterator[str]:
    """Which strata are the least and the most varied within, and how much of that is additive."""
    if not view.coding.options.dispersion:
        return
    model, summary = phrases.ranking_model(view), view.summary()
    sds = view.strata(model)[["sd", "sd_lower", "sd_upper"]].set_axis(phrases.LIMITS, axis="columns")
    yield f"The SD within strata {_from_lowest_to_highest(view, sds)}."
    if (name := "dispersion_share" + "_adjusted" * (model == "adjusted")) in summary.index:
        share = said(summary.loc[name], view.interval, percent=True)
        yield f"Of these differences in spread, {share} was the additive effect of the dimensions."


def amount_findings(view: MaihdaView, where: str) -> str:
    table = view.strata(phrases.ranking_model(view), scale="original")
    lead = "With both parts together" if view.coding.options.part else "In the outcome's own units"
    return (
        f"{lead}, the predicted {value_words(view.coding, 'original')} "
        f"{_from_lowest_to_highest(view, table)}{where}."
    )
