"""The tables that the pages show, labelled and rounded as in a paper."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from stratalens.app.calls import Request
from stratalens.app.views import Sizes
from stratalens.core.data.labels import sentence_case
from stratalens.core.output.documents.contents import named, shortened
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import Column, Typeset, legible, typeset
from stratalens.core.output.view import View, interval_name
from stratalens.intersectional.report import phrases
from stratalens.intersectional.report.paper import further_tables, main_tables, paper_fits
from stratalens.intersectional.report.sample import printed_tables
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_heading, outcome_words, value_noun, value_words


def as_read(table: pd.DataFrame, caption: str) -> Typeset:
    """A table with its own names, and nothing rounded."""
    columns = [
        Column(legible(name), list(map(legible, values.astype(object))), values.dtype.kind not in "iuf")
        for name, values in table.items()
    ]
    return Typeset(caption, columns, [])


def parts_of(view: View) -> Mapping[str, View]:
    """Each outcome or part of a hurdle by its name, or else the result itself with no name."""
    return view.members() if view.kind in ("outcomes", "hurdle") else {"": view}


def whole_summary(view: View) -> Typeset:
    return replace(typeset(view.summary_table(), view.labels), caption="Every quantity")


def diagnostics(view: View) -> list[Typeset]:
    return [
        named(name and view.labels.heading(name), typeset(table, part.labels))
        for name, part in parts_of(view).items()
        for table in part.account().diagnostics
    ]


def _beyond_the_paper(view: MaihdaView) -> Iterator[pd.DataFrame]:
    family, model = view.coding.family, phrases.ranking_model(view)
    if ratio := family.scale.ratio:
        note = "The intercept is no ratio, but the value at the reference levels." * (not family.is_ordinal)
        caption = f"{sentence_case(ratio)}s of the adjusted model"
        yield captioned(view.fixed_effects(exponentiate=True).drop(columns="se"), caption, note)
    if family.is_ordinal:
        table = view.strata(model, scale="probability")
        yield captioned(
            _levels_once(table, view),
            f"The probability of each category in each stratum, by the {model} model",
        )
    if "interactions" in (tables := view.tables()):
        yield tables["interactions"]


def _levels_once(table: pd.DataFrame, view: MaihdaView) -> pd.DataFrame:
    """A table by stratum, with a column for each dimension in the place of the strata's bare labels."""
    names = view.coding.strata.names
    if not set(names) <= set(table.columns) or table.index.nlevels == 1:
        return table
    levels = table[list(names)].reset_index(drop=True)
    levels["Category"] = table.index.get_level_values(-1).astype(str)
    shown = pd.concat([levels, table.drop(columns=list(names)).reset_index(drop=True)], axis="columns")
    shown.attrs = table.attrs
    return shown


def all_tables(view: View) -> list[Typeset]:
    """Of a MAIHDA, the paper's numbered tables and then the rest."""
    if not (outcomes := paper_fits(view)):
        own = view.account().tables.values()
        return [shortened(each if isinstance(each, Typeset) else typeset(each, view.labels)) for each in own]
    short, long = further_tables(outcomes)
    more = [
        named(outcome_heading(each.coding) * (len(outcomes) > 1), typeset(table))
        for each in map(phrases.leading, outcomes)
        for table in _beyond_the_paper(each)
    ]
    return list(map(shortened, [*main_tables(outcomes), *long, *more, *short]))


def averages(table: pd.DataFrame, request: Request, view: MaihdaView) -> pd.DataFrame:
    """The strata's values, margins or contrast that were asked for, under a caption."""
    measure = table.attrs.get("measure")
    what = value_words(view.coding, request.options.get("scale", "response"))
    if request.options.get("scale") == "probability":
        what = f"probability of each category of {outcome_words(view.coding)}"
    if request.options["at"] != "members":
        what = f"standardised {what}"
    notes = [f"The values are from the {request.options['model']} model."]
    notes += ["n counts observations, not people."] * bool(view.coding.options.id and "n" in table)
    if request.method == "contrast":
        caption, measure = f"{what}: “{table.attrs['first']}” against “{table.attrs['second']}”", "estimate"
        notes += ["A difference is in percentage points."] * bool(table.attrs["percent_rows"])
    else:
        by = "stratum" if request.method == "strata" else view.labels.listed(request.arguments[0])
        caption, measure = f"{what}, by {by}", measure or value_noun(view.coding)
        table = _levels_once(table.drop(columns=table.filter(regex="^(effect|se$|observed)").columns), view)
    table.attrs |= {
        "labels": dict(view.labels.variables),
        "interval": interval_name(view.source),
        "measure": measure,
    }
    return captioned(table, sentence_case(caption), *notes)


def sizes(view: View) -> Sizes:
    """From the view of a description."""
    tables = {name: shortened(each) for name, each in printed_tables(view).items()}
    listed = [tables.pop(name) for name in ("strata", "empty") if name in tables]
    return Sizes(
        " ".join(view.answer().sentences),
        listed,
        [tables[name] for name in ("sizes", "missing", "sample") if name in tables],
        list(view.notes),
    )
