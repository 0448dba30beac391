"""A MAIHDA's further tables: as Python gives them for JSON, and in words for the terminal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from stratalens.cli.options import FurtherTable, Output
from stratalens.cli.tables import Tables
from stratalens.core.data.labels import sentence_case
from stratalens.core.errors import InputError
from stratalens.core.output.presentation import Presentation
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.tables.typesetting import Typeset, legible, typeset
from stratalens.core.output.view import interval_name
from stratalens.core.results.result import Result, presented, view_of
from stratalens.intersectional.checks.predictive import statistic_words
from stratalens.intersectional.margins.tables import described
from stratalens.intersectional.report import flags, phrases
from stratalens.intersectional.report.paper import groups_in_brief, main_tables, paper_fits
from stratalens.intersectional.report.tables import link_scale, over_members
from stratalens.intersectional.result import MaihdaResult, maihda_view
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, value_words

_OF_THE_PAPER = {"sample": "1", "sizes": "2", "table": "3", "extremes": "4"}
_IN_DETAIL = "^(se|df|effect.*|rank_.*|direction|probability_positive|exposure)$"


def _outcomes(result: Any) -> dict[str, MaihdaResult]:
    """Each outcome's result by name, which is empty if there is one. Of a comparison, the first's."""
    view = view_of(result)
    if view.kind in ("outcomes", "hurdle"):
        return {
            " ".join(filter(None, [name, part])): each
            for name, member in result.results.items()
            for part, each in _outcomes(presented(member, view.presentation)).items()
        }
    if view.kind == "comparison":
        return _outcomes(presented(next(iter(result.results.values())), view.presentation))
    if not isinstance(result, MaihdaResult):
        raise InputError(
            "This result is no MAIHDA, so it has none of those tables.", "Use --export for its own."
        )
    return {"": result}


def _frame(name: str, a: Any, asked: Tables, new: pd.DataFrame | None) -> pd.DataFrame:
    view, scale = maihda_view(a), {"scale": asked.scale} if asked.scale else {}
    of_values: dict[str, Any] = {"model": asked.model, **scale, **asked.setting}
    if name == "ratios" and not (view.coding.family.scale.ratio or view.coding.is_logged):
        raise InputError(
            f"The model of {outcome_words(view.coding)} has no odds, rate or hazard ratios.",
            "Use --show fixed.",
        )
    if name == "predictions":
        table = a.predict(new, model=asked.model, allow_new_levels=asked.allow_new_levels, **scale)
        assert new is not None
        numbers = dict(zip(new.index, range(1, len(new) + 1), strict=True))
        return table.rename(index=numbers, level=0).rename_axis(["row", *table.index.names[1:]])
    if name in ("sample", "sizes"):
        raise InputError(
            f"--show {name} is laid out for reading, and has no JSON.", "stratalens describe --json has it."
        )
    return {
        "table": a.table,
        "extremes": lambda: a.table("strata", n=6),
        "strata": lambda: a.strata(**of_values),
        "margins": lambda: a.margins(asked.margins, **of_values),
        "contrast": lambda: a.contrast(*asked.sides, **of_values),
        "fixed": lambda: a.fixed_effects(asked.model),
        "ratios": lambda: a.fixed_effects(asked.model, exponentiate=True),
        "interactions": lambda: a.interactions(rope=asked.rope, **scale),
        "trajectories": lambda: a.trajectories(**scale),
        "slopes": lambda: a.slopes(asked.model),
        "survival": lambda: a.survival(asked.times, asked.model),
        "dispersion": lambda: a.dispersion(asked.model),
        "proportionality": a.proportionality,
        "groups": a.groups,
        "differences": a.group_differences,
        "check": a.predictive_check,
        "sensitivity": a.prior_sensitivity,
        "loo": a.loo,
    }[name]()


def _caption(name: str, view: MaihdaView, asked: Tables) -> str:
    coding, model = view.coding, phrases.model_name(view, phrases.ranking_model(view))
    outcome, value = outcome_words(coding), value_words(coding, asked.scale or "response")
    if asked.scale == "probability":
        value = f"probability of each category of {outcome}"
    elif asked.scale == "link" and not coding.family.is_gaussian:
        value += f", {link_scale(coding)},"
    added = link_scale(coding)
    if asked.scale == "response" and not coding.family.is_gaussian:
        added = "in percentage points" if coding.family.gives_risks else "in the outcome's units"
    return {
        "strata": f"The {value} in each stratum, from {model}" + over_members(view) * (not asked.at),
        "margins": f"The {value} by {view.labels.listed(asked.margins or coding.strata.names)}, from {model}",
        "contrast": f"The {value} in two groups compared, from {model}",
        "fixed": f"Fixed effects of {model} of {outcome}, {link_scale(coding)}",
        "ratios": f"Fixed effects of {model} of {outcome}, as {coding.family.scale.ratio or 'ratio'}s",
        "interactions": f"Interactions in {outcome}, {added}, flagged strata first",
        "trajectories": f"The {value} along each stratum's trajectory, from {model}",
        "slopes": f"Each stratum's slope in {outcome}, {link_scale(coding)}, from {model}",
        "survival": f"The share still free of {outcome} in each stratum, from {model}",
        "dispersion": f"The SD of {outcome} at the reference levels, and ratios of SDs, from {model}",
        "proportionality": f"Tests of whether each effect on {outcome} is proportional",
        "groups": f"The analysis of {outcome} within each group",
        "differences": f"Differences between groups in the VPC of {outcome}, in percentage points",
        "check": f"Predictive check of {outcome}: the data against simulations from the model",
        "sensitivity": f"The estimates for {outcome} under other priors",
        "loo": f"Leave-one-out cross-validation of the models of {outcome}",
        "predictions": f"The predicted {value} for each row of the file, from {model}",
    }[name]


def _in_words(name: str, frame: pd.DataFrame, view: MaihdaView, asked: Tables, details: bool) -> Typeset:
    coding = view.coding
    rule = f"A stratum is flagged if {flags.rule(view)}." if name == "interactions" else ""
    table = captioned(frame, _caption(name, view, asked), rule, level=view.level)
    table.attrs["interval"] = interval_name(view.source)
    table.attrs["notes"] = [each for each in table.attrs["notes"] if getattr(each, "code", "") != "flag-rule"]
    if name in ("strata", "trajectories", "predictions"):
        table.attrs = described(coding, asked.scale or "response", view.level) | table.attrs
    if name == "contrast":
        return _contrast(table)
    if name == "check":
        table = table.rename(index=lambda each: sentence_case(statistic_words(each).removeprefix("the ")))
        table = table.rename(columns={side: f"replicated_{side}" for side in ("lower", "upper")})
        table.attrs["interval"] = "range"
    if name == "differences":
        table.attrs |= {"percent": ["estimate"], "measure": "difference"}
    if name in ("strata", "interactions", "trajectories", "slopes", "survival", "predictions"):
        table = table.select_dtypes(exclude="category")
    if "stratum" in table.index.names:
        words = coding.strata.in_words(view.labels).map(sentence_case)
        table = table.rename(index=words.to_dict(), level="stratum")
    if "stratum" in table.columns:
        table = table.drop(columns="stratum")
    if name == "groups" and not details:
        table = groups_in_brief(table)
    if not details and name != "proportionality":
        table = table.drop(columns=table.filter(regex=_IN_DETAIL).columns)
    printed = typeset(table.dropna(axis="columns", how="all"), view.labels)
    if name not in ("interactions", "differences"):
        return printed
    # A difference of two percentages is in points.
    columns = [replace(each, heading=each.heading.replace(", %", ", points")) for each in printed.columns]
    return replace(printed, columns=columns)


def _contrast(table: pd.DataFrame) -> Typeset:
    """Differences and ratios are of unlike kinds, so each row has its own decimals."""
    names = [sentence_case(legible(each)) for each in table.index]
    shares = [
        name for name, key in zip(names, table.index, strict=True) if key in table.attrs["percent_rows"]
    ]
    flat = table.set_axis(pd.Index(names, name="statistic"))
    flat.attrs |= {"percent_rows": shares, "measure": "estimate"}
    first, *rest = (printed := typeset(flat)).columns
    cells = [each.replace(", %", ", points") for each in first.cells]
    return replace(printed, columns=[replace(first, heading="Contrast", cells=cells), *rest])


def _of_the_paper(name: str, result: Result) -> Iterator[Typeset]:
    fits = paper_fits(view_of(result)) or [{"": maihda_view(each)} for each in _outcomes(result).values()]
    yield from (each for each in main_tables(fits) if each.number.startswith(_OF_THE_PAPER[name]))


def _further_tables(
    given: Tables, result: Result, new: pd.DataFrame | None, output: Output
) -> list[FurtherTable]:
    outcomes, tables = _outcomes(result), []
    for name in given.names:
        if name in _OF_THE_PAPER and not output.json:
            tables += [FurtherTable(name, printed=each) for each in _of_the_paper(name, result)]
            continue
        for outcome, a in outcomes.items():
            view, own, asked = maihda_view(a), name, given
            # A hurdle's values are those of both parts together, unless a scale of the parts is asked for.
            if (
                view.coding.options.part
                and name in ("strata", "margins", "contrast")
                and asked.scale in (None, "original")
            ):
                if view.coding.options.part == "amount":
                    continue
                asked, outcome = replace(asked, scale="original"), outcome.removesuffix("any").strip()
            if name == "ratios" and len(outcomes) > 1 and not view.coding.family.scale.ratio:
                own = "fixed"
            if output.json:
                tables.append(FurtherTable(own, _frame(own, a, asked, new), outcome=outcome))
            else:
                frame = _frame(own, presented(a, Presentation(phrases.ranking_model(view))), asked, new)
                tables.append(FurtherTable(own, printed=_in_words(own, frame, view, asked, output.details)))
    return tables


def deliver(result: Result, asked: Tables, output: Output, new: pd.DataFrame | None, **more: Any) -> None:
    """`Output.deliver`, with the tables and choices that were `asked` for. `new` has rows to predict."""
    output.deliver(
        result,
        lambda shown: _further_tables(asked, shown, new, output) if asked.names else [],
        model=asked.model,
        adjust=asked.adjust,
        figure_options=asked.figure_options(),
        predicted=asked.predict,
        **more,
    )
