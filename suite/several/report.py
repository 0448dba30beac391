"""The tables, the answer and the report of several comparisons."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from stratalens.core.data.labels import sentence_case
from stratalens.core.errors import in_words
from stratalens.core.output.account import Account, Answer
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import legible, typeset
from stratalens.core.output.view import View
from stratalens.several.view import SeveralView
from stratalens.vaccine.efficacy import in_percent, threshold_in_words

_NAMES = {"pf": "prevented fraction", "mf": "mitigated fraction"}
_GATHERED = {"summary", "arms", "test", "risk_difference"}


def title(view: SeveralView) -> str:
    outcome, arm = next(iter(view.keys.values()))
    several = in_words(["outcome"] * bool(outcome) + ["vaccine arm"] * bool(arm))
    return f"{view.first.headline().title}, by {several}"


def simultaneity(view: SeveralView) -> list[str]:
    if not view.details["simultaneous"]:
        return []
    return [
        "The intervals are simultaneous by Bonferroni's rule: each has the level "
        f"{view.each_level * 100:.4g}%, so that "
        f"those of the {len(view.parts)} comparisons hold together with at least {view.level * 100:.4g}%."
    ]


def facts(view: SeveralView) -> list[str]:
    return [
        *view.gathered(each.headline().facts for each in view.parts.values()),
        *(each.rstrip(".") for each in simultaneity(view)),
    ]


def findings(view: SeveralView) -> list[str]:
    quantity, summary, parts = view.first.quantity, view.summary(), []
    for name in view.parts:
        row = f"{quantity}[{name}]"
        stated = in_percent(summary.loc[row], view.interval) if quantity == "pf" else view.stated(row)
        parts.append(f"{stated} for {view.words(name)}")
    listed = "; ".join(parts) if ", " in parts[0] else in_words(parts)
    return [
        f"The {_NAMES[quantity]} ({quantity.upper()}) is {listed}.",
        *["Larger responses are taken as worse."] * (quantity == "mf"),
    ]


def _index(view: SeveralView, keys: Iterable[Iterable[str]]) -> pd.Index:
    index = pd.MultiIndex.from_tuples(list(map(tuple, keys)), names=["outcome", "arm"])
    return index.droplevel([name for name in ("outcome", "arm") if not index.get_level_values(name)[0]])


def arms_table(view: SeveralView) -> pd.DataFrame:
    rows: dict[tuple[str, str], pd.DataFrame] = {}
    for outcome in view.by_outcome:
        own = {name: view.parts[name] for name, key in view.keys.items() if key[0] == outcome}
        totals = {view.keys[name][1] or each.details["arms"][0]: each.arms() for name, each in own.items()}
        control = view.first.details["arms"][1]
        shared = len(pd.concat([each[1:] for each in totals.values()]).drop_duplicates()) == 1
        rows |= {(outcome, arm): each[:1] for arm, each in totals.items()}
        rows |= {
            (outcome, control + f", against {arm}" * (not shared)): each[1:] for arm, each in totals.items()
        }
    return pd.concat(rows.values()).set_axis(_index(view, rows))


def _efficacy_table(view: SeveralView) -> pd.DataFrame:
    """A row for each comparison: its efficacy, any shift, and its tests."""
    summary, columns, quantity = view.summary(), dict[str, np.ndarray](), view.first.quantity
    for each in (quantity, "hl"):
        if (rows := [f"{each}[{name}]" for name in view.parts])[0] in summary.index:
            figures = summary.loc[rows, ["estimate", "lower", "upper"]].to_numpy().T
            columns |= dict(zip((each, f"{each}_lower", f"{each}_upper"), figures, strict=True))
    notes = simultaneity(view)
    if "test" in view.first.tables():
        tests = view.test().reset_index().drop_duplicates("comparison")
        column, bar = tests.columns[-1], threshold_in_words(quantity, tests["threshold"].iloc[0])
        columns[column] = tests[column].to_numpy()
        notes.append(
            f"The probability is that of the {quantity.upper()} exceeding {bar}."
            if view.source == "posterior"
            else f"P-values are one-sided, against an efficacy of {bar} or less"
            + ", and multiplied by the number of comparisons" * view.details["simultaneous"]
            + f". A lower limit is above that if p is below {(1 - view.level) / 2:.4g}."
        )
    table = pd.DataFrame(columns, _index(view, view.keys.values()))
    table.attrs = {"interval": view.interval.split()[-1], "labels": dict(view.labels.variables)}
    return captioned(table, title(view), *notes, level=view.level)


def several_tables(view: SeveralView) -> dict[str, pd.DataFrame]:
    own = {name: each.tables() for name, each in view.parts.items()}
    first = next(iter(own.values()))
    totals = "arms" if "arms" in first else "counts"
    masked = replace(
        view, parts={name: replace(each, arms=own[name][totals].copy) for name, each in view.parts.items()}
    )
    counts = arms_table(masked)
    counts.attrs = {"notes": view.gathered(each[totals].attrs["notes"] for each in own.values())}
    tables = {"efficacy": _efficacy_table(view), "counts": captioned(counts, first[totals].attrs["caption"])}
    if "test" in first:
        tables["test"] = view.test()
    if "risk_difference" in first:
        table = view.risk_difference()
        names = dict(zip(("arr", "nnv"), first["risk_difference"].index, strict=True))
        tables["risk_difference"] = captioned(
            table.rename(index=lambda row: names[row[:3]] + row[3:]),
            table.attrs["caption"],
            *simultaneity(view),
        )
        tables["risk_difference"].attrs["own_names"] = False
    for name, its_tables in own.items():
        for key, table in its_tables.items():
            if key not in {*_GATHERED, totals}:
                alone = "These intervals are not simultaneous." * (
                    "pf_lower" in table and view.details["simultaneous"]
                )
                tables[f"{name}.{key}"] = captioned(
                    table, f"{view.words(name)}: {table.attrs['caption']}", alone
                )
    return tables


def _sample_notes(part: View) -> list[str]:
    """The notes of a comparison's answer. The one that names its arms is cut to what a case is."""
    case = legible(f"{part.details.get('case')}.")
    return [sentence_case(case) if note.endswith(f"; {case}") else note for note in part.answer().table.notes]


def several_answer(view: SeveralView) -> Answer:
    table = typeset(_efficacy_table(view))
    samples = view.gathered(map(_sample_notes, view.parts.values()))
    return Answer(title(view), findings(view), replace(table, notes=[*table.notes, *map(legible, samples)]))


def several_account(view: SeveralView) -> Account:
    tables = view.tables()
    further = {name: each for name, each in tables.items() if name not in {"summary", "efficacy", "counts"}}
    if len(further.get("test", ())) == len(view.parts):
        del further["test"]
    methods = view.gathered(each.account().methods for each in view.parts.values())
    if next(iter(view.keys.values()))[1]:
        methods.append("Each vaccine arm was compared with the same controls, in an analysis of its own.")
    methods += simultaneity(view) or ["No allowance was made for the number of comparisons."]
    diagnostics = [
        captioned(table, f"{view.words(name)}: {table.attrs['caption']}")
        for name, each in view.parts.items()
        for table in each.account().diagnostics
    ]
    return Account(
        {"counts": tables["counts"], "efficacy": tables["efficacy"], **further}, methods, [], diagnostics
    )
