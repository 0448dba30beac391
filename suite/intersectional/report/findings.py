"""The findings of a MAIHDA, as a journal would word them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stratalens.core.errors import plural
from stratalens.intersectional.report import flags, phrases
from stratalens.intersectional.report.more_models import spread_findings
from stratalens.intersectional.report.phrases import Fits, said
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, value_noun, value_words, variance_scale

# The AUC below which discrimination is so called. Only the first limit is not Hosmer and Lemeshow's (2000).
_DISCRIMINATION = {0.55: "hardly", 0.7: "weakly", 0.8: "moderately", np.inf: "well"}
_FIGURES = {"survival": "the strata's survival curves", "dispersion": "the SD within each stratum"}
_FIRST_USES = {
    "(the VPC)": "(the variance partition coefficient, VPC)",
    "(the PCV)": "(the proportional change in variance, PCV)",
    "(AUC ": "(area under the ROC curve [AUC] ",
    "% CrI ": "% credible interval [CrI] ",
    "% CI ": "% confidence interval [CI] ",
}


def sample(views: Sequence[MaihdaView]) -> str:
    coding, amounts = views[0].coding, [each for each in views if each.coding.options.part == "amount"]
    further = (
        f"; {amounts[0].sizes.sum():,} had {outcome_words(views[0].coding)}"
        if len(views) == 2 and amounts
        else ""
    )
    if len(views) == 1 and coding.family.is_survival and not coding.options.sampling_weights:
        further = f", with {plural(views[0].details['events'], 'event')}"
    views = [each for each in views if each.coding.options.part != "amount"] or views

    def span(counts: list[int]) -> str:
        return " to ".join(phrases.distinct(f"{each:,}" for each in (min(counts), max(counts))))

    people, strata = (
        span([int(each.sizes.sum()) for each in views]),
        span([len(each.sizes) for each in views]),
    )
    varies = ", depending on the outcome" * (" to " in people + strata)
    return (
        f"We analysed {people} {phrases.members(coding)} in {strata} strata defined by "
        f"{coding.words.listed(coding.strata.names)}{varies}{further}"
    )


def _variance(view: MaihdaView) -> str:
    coding, summary = view.coding, view.summary()
    of = f"variance in {outcome_words(coding)}"
    where = [] if coding.family.is_gaussian else [f"on the {variance_scale(coding)} scale"]
    where += [f"at {phrases.slope_origin(coding)}"] if coding.slope else []
    where += [f"for an exposure of {coding.vpc_exposure:g}"] if coding.vpc_exposure else []
    where += ["after allowing for the covariates"] * bool(coding.n_null)
    share = said(summary.loc["vpc"], view.interval, percent=True)
    text = (
        f"Of the {' '.join([of, *where[:1]])}{''.join(f', {each}' for each in where[1:])}, {share} lay "
        "between strata (the VPC)"
    )
    if "vpc_context" in summary.index:
        contexts = said(summary.loc["vpc_context"], view.interval, percent=True)
        text += f", and {contexts} between the levels of {coding.words.listed(coding.contexts)}"
    return f"{text}."


def _additive(view: MaihdaView) -> Iterator[str]:
    summary, coding = view.summary(), view.coding
    if (
        quantity := next((each for each in ("pcv", "additive_share") if each in summary.index), None)
    ) is None:
        return
    name, value = {"pcv": "PCV"}.get(quantity, "additive share"), summary["estimate"][quantity]
    share, effects = (
        said(summary.loc[quantity], view.interval, percent=True),
        "The additive effects of the dimensions",
    )
    if np.isnan(value):
        yield f"That leaves nothing for the dimensions to explain, so the {name} is undefined."
    elif value < 0:
        yield f"{effects} explained none of the variance between strata: the {name} was {share}."
    else:
        rest = "; the rest is due to their interactions" * bool(value < 0.9995)
        yield f"{effects} explained {share} of the variance between strata (the {name}){rest}."
    if coding.slope and summary["estimate"].get("pcv_slope", np.nan) >= 0:
        slopes = said(summary.loc["pcv_slope"], view.interval, percent=True)
        yield (
            f"They explained {slopes} of the variance in the strata's slopes for "
            f"{coding.words.in_sentence(coding.slope.name)}."
        )
    if "vpc_slope" in summary.index and summary["estimate"]["vpc_slope"] >= 0:
        level, slope = (
            said(summary.loc[each], view.interval, percent=True) for each in ("vpc_intercept", "vpc_slope")
        )
        yield (
            f"Of the differences between people, the strata held {level} of those in level and {slope} of "
            "those in slope."
        )


def _discrimination(view: MaihdaView) -> Iterator[str]:
    summary, coding = view.summary(), view.coding

    def inline(quantity: str) -> str:
        return said(summary.loc[quantity], view.interval, 2).replace(" (", ", ").removesuffix(")")

    if "auc" in summary.index:
        how = next(word for limit, word in _DISCRIMINATION.items() if not summary["estimate"]["auc"] >= limit)
        # The AUC leaves out the effects of contexts and of people.
        basis = "The strata, with the covariates," if coding.n_null or coding.slope else "The strata alone"
        yield (
            f"{basis} {'hardly discriminated' if how == 'hardly' else f'discriminated {how}'} between "
            f"people with and without the outcome (AUC {inline('auc')})."
        )
    if "c_index" in summary.index:
        basis = "the strata, with the covariates," if coding.n_null or coding.slope else "the strata alone"
        yield f"Harrell's C for {basis} was {said(summary.loc['c_index'], view.interval, 2)}."
    for quantity, name in (("mor", "odds"), ("mrr", "rate"), ("mhr", "hazard")):
        if quantity in summary.index:
            yield (
                f"The median {name} ratio between two strata picked at random was "
                f"{said(summary.loc[quantity], view.interval, 2)}."
            )


def headline(fits: Fits) -> list[str]:
    """The VPC, the PCV, and the AUC or a median ratio. Any further method gives its VPC and PCV."""
    view = phrases.leading(fits)
    sentences = [_variance(view), *_additive(view), *_discrimination(view), *spread_findings(view)]
    for method, other in list(fits.items())[1:]:
        summary = other.summary().dropna(subset="estimate")
        shares = [
            f"a {each.upper()} of {said(summary.loc[each], other.interval, percent=True)}"
            for each in ("vpc", "pcv")
            if each in summary.index
        ]
        sentences.append(f"The {method} gave {' and '.join(shares)}.")
    return sentences


def _range(view: MaihdaView, where: str) -> str:
    coding, ranked = view.coding, view.strata(phrases.ranking_model(view))
    if ranked["estimate"].nunique() < 2:
        return ""
    percent, names = coding.family.gives_risks, coding.strata.in_words(view.labels)
    decimals = phrases.column_decimals(ranked, percent=percent)
    low, high = (
        f"{said(ranked.iloc[at], view.interval, decimals, percent=percent)} in the stratum "
        f"“{names[ranked.index[at]]}”"
        for at in (-1, 0)
    )
    among = f"Among the {plural(len(ranked), 'stratum', 'strata')} shown, the" if len(view.hidden) else "The"
    noun = value_words(coding) if coding.family.is_survival else value_noun(coding)
    return f"{among} predicted {noun} ranged from {low} to {high}{where}."


def _along(view: MaihdaView, where: str) -> str:
    """The VPC at the last time or exposure."""
    summary = view.summary()
    if not (slope := view.coding.slope) or not len(
        rows := summary.filter(regex=r"^vpc_(time|exposure)\[", axis="index")
    ):
        return ""
    last, share = rows.index[-1].partition("[")[2][:-1], said(rows.iloc[-1], view.interval, percent=True)
    return (
        f"At {view.labels.in_sentence(slope.name)} = {last} the VPC was {share}; {where} shows the strata's "
        "trajectories."
    )


def _groups(view: MaihdaView, where: str) -> str:
    if (
        "groups" not in view.details
        or len(table := view.groups().dropna(subset="vpc").sort_values("vpc")) < 2
    ):
        return ""
    rows = table[["vpc", "vpc_lower", "vpc_upper"]].set_axis(phrases.LIMITS, axis="columns")
    low, high = (
        f"{said(rows.iloc[at], view.interval, percent=True)} for “{rows.index[at]}”" for at in (0, -1)
    )
    return f"By {view.labels.in_sentence(str(table.index.name))}, the VPC ranged from {low} to {high}{where}."


def with_terms_defined(paragraphs: Sequence[str]) -> list[str]:
    """Each abbreviation is written out where it first stands."""
    said = list(paragraphs)
    for short, whole in _FIRST_USES.items():
        if (place := next((at for at, each in enumerate(said) if short in each), None)) is not None:
            said[place] = said[place].replace(short, whole, 1)
    return said


def paragraph(fits: Fits, letter: str, figures: Mapping[str, int]) -> str:
    """All the findings on one outcome. Its tables and figures have that `letter`, and those numbers."""
    view = phrases.leading(fits)

    def see(*places: str) -> str:
        return f" ({', '.join(each + letter for each in places)})"

    sentences = [
        *headline(fits),
        _range(view, see("Table 4", "Figure 1")),
        *flags.findings(fits, see("Figure 2"), with_rule=letter in ("", "a")),
    ]
    return " ".join(
        filter(
            None,
            [
                *sentences,
                _along(view, f"Figure {figures.get('trajectories')}{letter}"),
                *(
                    f"Figure {figures[kind]}{letter} shows {what}."
                    for kind, what in _FIGURES.items()
                    if kind in view.plot_kinds()
                ),
                _groups(view, see("Table 5")),
            ],
        )
    )
