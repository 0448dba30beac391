"""The report of a MAIHDA: a paper's findings, tables, figures and methods, and then a supplement."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from stratalens.core.errors import in_words
from stratalens.core.output.account import FEWEST_SHOWN, Account, Answer
from stratalens.core.output.documents import contents
from stratalens.core.output.documents.blocks import Block, Document, Paragraph, Section
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import Typeset, typeset
from stratalens.core.output.view import View
from stratalens.core.results.fingerprint import same_rows
from stratalens.intersectional.report import findings, methods_text, phrases, sample_tables, strata_tables
from stratalens.intersectional.report.model_table import brief_table, model_table
from stratalens.intersectional.report.more_models import amount_findings, shows_amounts
from stratalens.intersectional.report.phrases import Fits, leading
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import amount_words, outcome_words

_MAIN_FIGURES = ("predicted", "interactions", "trajectories", "survival", "dispersion")
_BY_STRATUM = ("strata", "interactions", "slopes", "trajectories", "survival")


def _method(view: MaihdaView) -> str:
    if view.source == "posterior":
        return "posterior"
    return f"{view.details['method'].upper()} {'bootstrap' if view.source else 'fit'}"


def _side_by_side(views: dict[str, MaihdaView]) -> Fits | None:
    """Fits of one model to the same rows, by their methods' names or, if those repeat, by the user's."""
    first = leading(views)
    for view in views.values():
        same = all(view.details[key] == first.details[key] for key in ("decomposition", "coding"))
        if not same or same_rows(view.details, first.details) is False:
            return None
    named = {_method(view): view for view in views.values()}
    return (
        named
        if len(named) == len(views)
        else {f"{_method(view)} “{name}”": view for name, view in views.items()}
    )


def paper_fits(view: View) -> list[Fits] | None:
    """Each outcome's fits, if the result is one MAIHDA, of any number of outcomes and methods."""
    if isinstance(view, MaihdaView):
        return [{"": view}]
    members = {name: paper_fits(each) or [] for name, each in view.members().items()}
    if view.kind in ("outcomes", "hurdle"):
        return [fits for each in members.values() for fits in each]
    if view.kind != "comparison" or len({len(each) for each in members.values()}) > 1:
        return None
    together = [
        dict(zip(members, map(leading, each), strict=True)) for each in zip(*members.values(), strict=True)
    ]
    found = [fits for each in together if (fits := _side_by_side(each))]
    return found if found and len(found) == len(together) else None


def _title(outcomes: Sequence[Fits]) -> str:
    codings = [leading(fits).coding for fits in outcomes]
    is_whole = {each.options.part for each in codings} >= {"any", "amount"}
    words = (
        amount_words(each) if is_whole and each.options.part else outcome_words(each) for each in codings
    )
    return f"Intersectional inequalities in {in_words(phrases.distinct(words))}"


def _with_amounts(outcomes: Sequence[Fits]) -> dict[str, Fits]:
    """The outcomes that have a table in their own units, by the letter of that table."""
    found = [fits for fits in outcomes if shows_amounts(leading(fits))]
    return dict(zip(phrases.letters(found), found, strict=False))


def _number_of_amounts(outcomes: Sequence[Fits]) -> int:
    return 5 + ("groups" in leading(outcomes[0]).details)


def paper_answer(outcomes: Sequence[Fits]) -> Answer:
    sentences = [
        f"{findings.sample(list(map(leading, outcomes)))}.",
        *(" ".join(findings.headline(each)) for each in outcomes),
        *(
            amount_findings(leading(each), "")
            for each in _with_amounts(outcomes).values()
            if leading(each).coding.options.part
        ),
    ]
    return Answer(_title(outcomes), findings.with_terms_defined(sentences), brief_table(outcomes))


def paper_account(view: MaihdaView) -> Account:
    """For the report of a comparison of different models, in which this is one."""
    outcomes = [{"": view}]
    methods = [sentence for each in methods_text.paragraphs(outcomes) for sentence in each]
    return Account(
        {"models": model_table(outcomes)},
        methods,
        diagnostics=methods_text.fit_tables(view, methods_text.records(view)),
        figures=(),
    )


def groups_in_brief(table: pd.DataFrame) -> pd.DataFrame:
    """The groups' sizes and main shares, with their status only if one was not fitted as asked."""
    brief = table.filter(regex="^(n|n_strata|status)$|^(vpc|pcv|additive_share)(_lower|_upper)?$")
    return brief.drop(columns="status") if (brief["status"] == "ok").all() else brief


def main_tables(outcomes: Sequence[Fits]) -> list[Typeset]:
    views, letters = list(map(leading, outcomes)), phrases.letters(outcomes)
    tables = {
        "1": sample_tables.sample_table(views),
        "2": sample_tables.size_table(views),
        "3": model_table(outcomes),
    }
    tables |= {
        f"4{letter}": strata_tables.extreme_strata(fits)
        for letter, fits in zip(letters, outcomes, strict=True)
    }
    for letter, view in zip(letters, views, strict=True):
        if "groups" in view.details:
            table = typeset(groups_in_brief(view.tables()["groups"]))
            tables[f"5{letter}"] = replace(
                table, caption=f"{table.caption}, for {outcome_words(view.coding)}"
            )
    for letter, fits in _with_amounts(outcomes).items():
        tables[f"{_number_of_amounts(outcomes)}{letter}"] = strata_tables.extreme_strata(fits, "original")
    return [replace(table, number=number) for number, table in tables.items()]


def _ranked_tables(view: MaihdaView) -> dict[str, pd.DataFrame]:
    return view.tables(model=phrases.ranking_model(view))


def further_tables(outcomes: Sequence[Fits]) -> tuple[list[Typeset], list[Typeset]]:
    """The tables that the main part lacks: the short ones, and those of every stratum."""
    short, long = [], [strata_tables.every_stratum(fits) for fits in outcomes]
    leaders = list(map(leading, outcomes))
    for whose, view in phrases.named_fits(outcomes).items():
        for name, table in _ranked_tables(view).items():
            if name == "summary":
                table = captioned(table.drop(columns=["ess_tail"], errors="ignore"), "Every quantity")
            if not name.startswith((*_BY_STRATUM, "models", "groups")):
                short.append(contents.named(whose, typeset(table)))
            elif name not in ("strata", "interactions", "models", "groups") and any(
                view is each for each in leaders
            ):
                long.append(contents.named(whose, typeset(table)))
    return short, long


def _main_kinds(outcomes: Sequence[Fits]) -> list[str]:
    offered = {kind for fits in outcomes for kind in leading(fits).plot_kinds()}
    return [kind for kind in _MAIN_FIGURES if kind in offered]


def _figures(outcomes: Sequence[Fits]) -> tuple[list[Block], list[Block]]:
    """The main figures, by kind and then outcome, and all the others of each outcome's leading fit."""
    views, letters = list(map(leading, outcomes)), phrases.letters(outcomes)
    # Each figure is then drawn from the model that ranks the strata, wherever it has the choice.
    shown = [view.presented(model=phrases.ranking_model(view)) for view in views]
    kinds = _main_kinds(outcomes)
    main = [
        contents.picture(view, kind, f"{number}{letter}", **_options(view, kind))
        for number, kind in enumerate(kinds, start=1)
        for letter, view in zip(letters, shown, strict=True)
        if kind in view.plot_kinds()
    ]
    main += [
        contents.picture(
            leading(fits).presented(model=phrases.ranking_model(leading(fits))),
            "original",
            f"{len(kinds) + 1}{letter}",
        )
        for letter, fits in _with_amounts(outcomes).items()
    ]
    rest = [
        contents.picture(view, kind)
        for view in shown
        for kind in view.plot_kinds()
        if kind not in (*_MAIN_FIGURES, "original")
    ]
    return main, rest


def _options(view: MaihdaView, kind: str) -> dict[str, str]:
    """Interactions are drawn in the units of Table 4, where they have one size in those."""
    return {"scale": "response"} if kind == "interactions" and not view.coding.slope else {}


def _hiding(view: MaihdaView) -> list[Block]:
    if view.presentation.suppress_below is not None or not (tiny := int((view.sizes < FEWEST_SHOWN).sum())):
        return []
    return [
        Paragraph(
            f"What was observed in {tiny:,} {'stratum' if tiny == 1 else 'strata'} of fewer than "
            f"{FEWEST_SHOWN} people is left out of this report, as it could show one person's outcome. "
            "Sizes and estimates remain, and still say something of those people. The predictive check draws "
            "the mean of every stratum, without a name.",
            "note",
        )
    ]


def paper(whole: View, outcomes: Sequence[Fits]) -> Document:
    views, letters = list(map(leading, outcomes)), phrases.letters(outcomes)
    results = [Paragraph(f"{findings.sample(views)} (Tables 1 and 2). Table 3 gives the models.")]
    numbers = {kind: number for number, kind in enumerate([*_main_kinds(outcomes), "original"], start=1)}
    paragraphs = findings.with_terms_defined(
        [findings.paragraph(*each, numbers) for each in zip(outcomes, letters, strict=True)]
    )
    for text, heading in zip(paragraphs, phrases.outcome_headings(views), strict=True):
        results.append(Paragraph(text, lead=heading and f"{heading}."))
    for letter, fits in _with_amounts(outcomes).items():
        where = f" (Table {_number_of_amounts(outcomes)}{letter}, Figure {numbers['original']}{letter})"
        results.append(Paragraph(amount_findings(leading(fits), where)))
    (short, long), (figures, more_figures) = further_tables(outcomes), _figures(outcomes)
    fits_by_name = phrases.named_fits(outcomes)
    main = [
        contents.findings(methods_text.caveats(outcomes), views[0].labels, results),
        Section("tables", "", main_tables(outcomes)),
        Section("figures", "", figures),
        *contents.methods(whole, [Paragraph(" ".join(each)) for each in methods_text.paragraphs(outcomes)]),
    ]
    diagnostics = [
        contents.named(whose, typeset(table, view.labels))
        for whose, view in fits_by_name.items()
        for table in methods_text.fit_tables(view, methods_text.records(view))
    ]
    supplement = [
        Section("strata", "Every stratum", [*map(contents.shortened, long)], long=True),
        Section("more-tables", "Further tables", short),
        Section(
            "more-figures", "Further figures", [*_hiding(views[0]), *more_figures] if more_figures else []
        ),
        Section("diagnostics", "Diagnostics", diagnostics),
        *contents.closing(whole),
    ]
    workbook = {
        f"{whose} {name}".strip(): table
        for whose, view in fits_by_name.items()
        for name, table in _ranked_tables(view).items()
        if name.startswith(_BY_STRATUM)
    }
    return Document(_title(outcomes), main, supplement, workbook)


def paper_tables(outcomes: Sequence[Fits], name: str | None) -> list[Typeset] | None:
    """For an export: all the paper's tables, or the one that stands for a result's table of that name."""
    if name is None:
        short, long = further_tables(outcomes)
        return [replace(each, number="") for each in (*main_tables(outcomes), *short, *long)]
    if name == "strata":
        return [strata_tables.every_stratum(fits) for fits in outcomes]
    return [model_table(outcomes)] if name == "models" else None
