"""A paper's Table 4, of the highest and lowest strata, and the same for every stratum."""

import re
from functools import partial

import pandas as pd

from stratalens.core.output.tables.rounding import rounded, with_interval
from stratalens.core.output.tables.typesetting import Column, Typeset, legible
from stratalens.intersectional.report import flags, phrases
from stratalens.intersectional.report.phrases import LIMITS, Fits
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import value_noun, value_words

AT_EACH_END = 6


def _cells(table: pd.DataFrame, factor: float, decimals: int | None) -> list[str]:
    return [
        with_interval(a, b, c, decimals, never=()) for a, b, c in (factor * table[LIMITS]).to_numpy().tolist()
    ]


def _interactions(view: MaihdaView) -> pd.DataFrame | None:
    """In the units of the strata's values. With slopes an interaction has no one size, so there is none."""
    if view.coding.slope or not view.has_interactions():
        return None
    table = view.interactions(scale="response")
    return table if table["estimate"].any() else None


def _note(view: MaihdaView, fits: Fits, interactions: bool, whole: bool) -> str:
    coding, noun = view.coding, value_noun(view.coding)
    model = phrases.model_name(view, phrases.ranking_model(view))
    said = f"Strata are ranked by the {noun} that {model} predicts, which is shrunk where a stratum is small"
    if view.lacks_members:
        said += ", at its mean covariates"
    elif coding.n_null or coding.slope:
        said += f", and averaged over its members' {'observations' if coding.options.id else 'covariates'}"
    said += "." + f" The ranks are those of the {next(iter(fits))}." * (len(fits) > 1)
    said += " What was observed is the Kaplan-Meier estimate." * (coding.family.is_survival and whole)
    said += " Rates are per unit of exposure." * (noun == "rate")
    said += (
        f" The categories count as {', '.join(f'{each:g}' for each in coding.family.scores)}."
        * coding.family.is_ordinal
    )
    if interactions:
        units = ", in percentage points" * coding.family.gives_risks
        said += (
            f" The part due to interaction is that {noun} less what the additive effects alone "
            f"predict{units}."
        )
    return said


def _table(fits: Fits, ranked: pd.DataFrame, caption: str, *, whole: bool) -> Typeset:
    """With `whole`, also the uncertainty of each rank, what was observed, and the flags."""
    view, strata = phrases.leading(fits), ranked.index
    coding, model = view.coding, phrases.ranking_model(view)
    percent = coding.family.gives_risks
    factor, decimals = 100 if percent else 1, phrases.column_decimals(view.strata(model), percent=percent)
    ranks = ranked[["rank", "rank_lower", "rank_upper"]].set_axis(LIMITS, axis="columns")
    levels = coding.strata.table().loc[strata]
    columns = [
        Column(f"Rank ({view.interval})", _cells(ranks, 1, 0), True)
        if whole
        else Column("Rank", [f"{each:,}" for each in ranks["estimate"]], True),
        *(
            Column(view.labels.heading(name), list(map(legible, levels[name])), True)
            for name in coding.strata.names
        ),
        Column("n", [f"{each:,}" for each in view.sizes[strata]]),
    ]
    if whole:
        columns.append(
            Column(
                "Observed" + ", %" * percent,
                [rounded(factor * each, decimals, never=()) for each in ranked["observed"]],
            )
        )
    interactions = _interactions(view)
    for method, fit in fits.items():
        span = method[:1].upper() + method[1:]
        heading = f"{value_noun(coding).capitalize()}{', %' * percent} ({fit.interval})"
        columns.append(Column(heading, _cells(fit.strata(model).loc[strata], factor, decimals), span=span))
        if fit is view and interactions is not None:
            cells = [
                re.sub(r"^(?=[\d.,]*[1-9])", "+", each)
                for each in _cells(interactions.loc[strata], factor, decimals)
            ]
            columns.append(
                Column(f"Due to interaction{', points' * percent} ({fit.interval})", cells, span=span)
            )
    if coding.options.dispersion:
        sds = ranked[["sd", "sd_lower", "sd_upper"]].set_axis(LIMITS, axis="columns")
        columns.append(Column(f"SD within ({view.interval})", _cells(sds, 1, phrases.column_decimals(sds))))
    notes = [_note(view, fits, interactions is not None, whole), *ranked.attrs.get("notes", [])]
    if whole and view.has_interactions():
        flagged = view.interactions()["flagged"][strata]
        columns.append(Column("Flagged", ["yes" * bool(each) for each in flagged], True))
        notes.append(f"A stratum is flagged if {flags.rule(view)}.")
    return Typeset(caption, columns, [getattr(each, "text", each) for each in notes])


def _amounts_table(view: MaihdaView, ranked: pd.DataFrame, caption: str) -> Typeset:
    coding, decimals = view.coding, phrases.column_decimals(ranked)
    levels, model = (
        coding.strata.table().loc[ranked.index],
        phrases.model_name(view, phrases.ranking_model(view)),
    )
    columns = [
        Column("Rank", [f"{each:,}" for each in ranked["rank"]], True),
        *(
            Column(view.labels.heading(name), list(map(legible, levels[name])), True)
            for name in coding.strata.names
        ),
        Column("n", [f"{each:,}" for each in view.sizes[ranked.index]]),
        Column("Observed", [rounded(each, decimals, never=()) for each in ranked["observed"]]),
        Column(f"Mean ({view.interval})", _cells(ranked, 1, decimals)),
    ]
    how = (
        "the probability of any times the expected amount, so zeros are included"
        if coding.options.part
        else "their expected values"
    )
    note = f"A stratum's mean is from {model}. It is the mean over its members of {how}."
    return Typeset(caption, columns, [note, *(getattr(each, "text", each) for each in ranked.attrs["notes"])])


def extreme_strata(fits: Fits, scale: str = "response") -> Typeset:
    view = phrases.leading(fits)
    ranked, words = view.strata(phrases.ranking_model(view), scale=scale), value_words(view.coding, scale)
    table = partial(_amounts_table, view) if scale == "original" else partial(_table, fits, whole=False)
    if len(ranked) <= 2 * AT_EACH_END:
        return table(ranked, f"Strata in order of their {words}")
    ends = ranked.iloc[[*range(AT_EACH_END), *range(-AT_EACH_END, 0)]]
    return table(ends, f"Strata with the highest and lowest {words}").with_sections(
        {0: "Highest", AT_EACH_END: "Lowest"}
    )


def every_stratum(fits: Fits) -> Typeset:
    view = phrases.leading(fits)
    caption = f"The {value_words(view.coding)} in each stratum, highest first"
    return _table(fits, view.strata(phrases.ranking_model(view)), caption, whole=True)
