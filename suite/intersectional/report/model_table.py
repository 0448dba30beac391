"""A paper's Table 3: the null and the adjusted model, for each outcome and method."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.data.labels import factors_of, sentence_case
from stratalens.core.design.coding import Coding
from stratalens.core.design.survival import horizon_words
from stratalens.core.errors import in_words
from stratalens.core.families.survival import Survival
from stratalens.core.output.tables.headings import is_share, quantity_name
from stratalens.core.output.tables.rounding import decimals_for, with_interval
from stratalens.core.output.tables.typesetting import Row, Typeset, table_of_rows
from stratalens.core.results.monte_carlo import meaningful_decimals
from stratalens.intersectional.report import phrases
from stratalens.intersectional.report.phrases import LIMITS, Fits
from stratalens.intersectional.view import MaihdaView
from stratalens.intersectional.wording import outcome_words, value_noun

# The quantities that are printed, under their sections. The others are in the supplement's summary.
_SECTIONS = {
    "Variances": (
        *("var_stratum", "var_dimension", "var_interaction", "var_slope", "cor_slope", "var_context"),
        *("var_person", "var_person_slope", "var_residual", "var_dispersion", "theta"),
    ),
    "Variation between strata": (
        *("vpc", "vpc_context", "vpc_intercept", "vpc_slope", "pcv", "pcv_slope", "pcv_context"),
        *(
            "additive_share",
            "interaction_share",
            "dispersion_share",
            "mor",
            "mrr",
            "mhr",
            "auc",
            "auc_fixed",
            "c_index",
        ),
    ),
}
_ORDER = [name for names in _SECTIONS.values() for name in names]
_IN_BRIEF = (
    "vpc",
    "vpc_context",
    "pcv",
    "pcv_slope",
    "additive_share",
    "auc",
    "c_index",
    "mor",
    "mrr",
    "mhr",
)
_TWO_DECIMALS = {"mor", "mrr", "mhr", "auc", "auc_fixed", "c_index", "cor_slope"}
_VARIANCES = {
    "var_stratum": "Between strata",
    "var_dimension": "Between the levels of {}",
    "var_interaction": "Of the interactions",
    "var_slope": "Of the strata's slopes",
    "var_context": "Between the levels of {}",
    "var_dispersion": "Of the strata's log SDs",
    "var_person": "Between people",
    "var_person_slope": "Of people's slopes",
}
_ABBREVIATIONS = {
    "auc": "AUC: area under the receiver operating characteristic curve",
    "pcv": "PCV: proportional change in variance",
    "vpc": "VPC: variance partition coefficient",
}

type Cells = dict[Row, str]


def _by_model(view: MaihdaView, part: str) -> dict[str, pd.DataFrame]:
    """That part of the result's own table, as each model's estimates and limits."""
    table: Any = view.table().loc[part]
    models = {name: table[[name, f"{name}_lower", f"{name}_upper"]] for name in table.columns[::3]}
    return {name: each.set_axis(LIMITS, axis="columns") for name, each in models.items()}


def _levels(coding: Coding, term: str) -> Sequence[str]:
    """A categorical term's levels, the reference first."""
    known: dict[str, Any] = dict(coding.state) | {each.name: each.levels for each in coding.strata.dimensions}
    if coding.slope and coding.slope.levels:
        known[coding.slope.name] = coding.slope.levels
    return list(known.get(term, ()))


def _term_rows(coding: Coding, names: Sequence[str]) -> Iterator[tuple[str | None, Row]]:
    """Each coefficient's row. Where two would read alike, as age and Age do, each has its formula's name."""
    rows = list(_rows_in_words(coding, names))
    uses = Counter(row for _, row in rows)
    return ((name, Row("", name) if name and uses[row] > 1 else row) for name, row in rows)


def _rows_in_words(coding: Coding, names: Sequence[str]) -> Iterator[tuple[str | None, Row]]:
    """The dimensions' come first. A reference level has a row, and no coefficient."""
    words, opened = coding.words, set()

    def place(name: str) -> int:
        (term, _), *others = factors_of(name)
        if name == "Intercept":
            return 0
        if term == "threshold":
            return 4
        if others:
            return 3
        return 1 if term in coding.strata.names else 2

    for name in sorted(names, key=place):
        (term, level), *others = factors = factors_of(name)
        if term == "threshold" and coding.family.is_ordinal:
            yield name, Row(f"Thresholds ({coding.family.scale.name} scale)", str(level).replace("|", " | "))
        elif others and any(each is not None for _, each in factors):
            section = " × ".join(words.factor(each, None) for each, _ in factors)
            yield name, Row(section, " × ".join(each for _, each in factors if each is not None))
        elif level is not None and level in (levels := _levels(coding, term)):
            if term not in opened and f"{term}[{levels[0]}]" not in names:
                yield None, Row(words.heading(term), f"{levels[0]} (reference)")
            opened.add(term)
            yield name, Row(words.heading(term), level)
        else:
            yield name, Row("", words.coefficient(name))


def _decimals(coding: Coding, fixed: pd.DataFrame) -> dict[str, int]:
    """For each term, in all models. A covariate in small units takes as many more as its interval needs."""
    terms, usual = fixed.index.get_level_values(-1), 2
    if coding.family.scale.ratio:
        fixed = fixed.clip(upper=700).map(np.exp)
    else:
        usual = phrases.column_decimals(fixed[(terms != "Intercept") | (terms == "Intercept").all()]) or 0
    widths = (fixed["upper"] - fixed["lower"]).groupby(terms).min()
    # An interval spans at least one last digit, and that of a number, which is often narrow, three.
    least = np.where(widths.index.str.contains(r"\[|^Intercept$"), 1, 3)
    needed = -np.floor(np.log10((widths / least).where(lambda each: (each > 0) & np.isfinite(each), 1)))
    return {str(term): max(usual, int(each)) for term, each in zip(widths.index, needed, strict=True)}


def _fixed_cells(coding: Coding, table: pd.DataFrame, decimals: Mapping[str, int]) -> Cells:
    cells, as_ratios = {}, bool(coding.family.scale.ratio)
    for name, row in _term_rows(coding, list(table.index)):
        if name is None:
            cells[row] = "1" if as_ratios else "0"
            continue
        values, ratio = (
            table.loc[name].to_numpy(float),
            as_ratios and not row.section.startswith("Thresholds ("),
        )
        estimate, lower, upper = np.exp(np.minimum(values, 700)) if ratio else values
        cells[row] = with_interval(estimate, lower, upper, decimals[name], never=())
    return cells


def _quantity_row(view: MaihdaView, quantity: str) -> Row:
    name, _, which = quantity.removesuffix("]").partition("[")
    section = next(title for title, names in _SECTIONS.items() if name in names)
    if name in _VARIANCES:
        words = _VARIANCES[name].format(view.labels.in_sentence(which))
        return Row(section, words + f" ({which})" * bool(which and "{}" not in _VARIANCES[name]))
    if name == "var_residual":
        within = "Within people" if view.coding.options.id else "Within strata"
        return Row(section, within + ", on average" * bool(view.coding.options.dispersion))
    return Row(section, quantity_name(quantity, view.labels) + ", %" * is_share(name))


def _quantity_cells(view: MaihdaView, wanted: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Each quantity, model and cell. A quantity has the decimals of its first model in all of them."""
    models, summary = _by_model(view, "variation"), view.summary()
    names = [
        each
        for name in wanted
        for each in next(iter(models.values())).index
        if each.partition("[")[0] == name
    ]
    for quantity in names:
        share = is_share(quantity)
        rows = {
            kind: phrases.figures(each.loc[quantity], 100 if share else 1) for kind, each in models.items()
        }
        rows = {kind: each for kind, each in rows.items() if not np.isnan(each[0])}
        if not rows and quantity in summary.index:
            yield quantity, list(models)[-1], "undefined"
        decimals = next((found for each in rows.values() if (found := decimals_for(*each)) is not None), 0)
        if share or quantity.partition("[")[0] in _TWO_DECIMALS:
            decimals = phrases.share_decimals([x for each in rows.values() for x in each]) if share else 2
        for kind, values in rows.items():
            own = re.sub(r"(?=\[)|$", "_adjusted", quantity, count=1) if kind == "adjusted" else quantity
            row = next((summary.loc[each] for each in (own, quantity) if each in summary.index), pd.Series())
            places = meaningful_decimals(row, decimals, 100 if share else 1)
            yield quantity, kind, with_interval(*values, places, never=())


def _columns(view: MaihdaView) -> dict[str, Cells]:
    """The cells of one fit, by the heading of each model."""
    fixed = {kind: table.dropna(subset="estimate") for kind, table in _by_model(view, "fixed").items()}
    decimals = _decimals(view.coding, pd.concat(fixed))
    cells = {kind: _fixed_cells(view.coding, table, decimals) for kind, table in fixed.items()}
    for quantity, kind, cell in _quantity_cells(view, _ORDER):
        cells[kind][_quantity_row(view, quantity)] = cell
    size = Row("", f"{phrases.members(view.coding).capitalize()}; strata")
    measure = f"{view.coding.family.scale.abbreviation or 'estimate'} ({view.interval})"
    return {
        f"{kind.capitalize()} model, {measure}" if len(cells) > 1 else measure[0].upper() + measure[1:]: own
        | {size: f"{view.sizes.sum():,}; {len(view.sizes):,}"}
        for kind, own in cells.items()
    }


def _order(views: Sequence[MaihdaView]) -> list[Row]:
    names = [(view, list(view.table().loc["fixed"].index)) for view in views]
    terms = [row for view, own in names for _, row in _term_rows(view.coding, own)]
    terms.sort(
        key=lambda row: (
            row.label != "Intercept" or bool(row.section),
            row.section.startswith("Thresholds ("),
        )
    )
    quantities = [(view, each) for view in views for each, _, _ in _quantity_cells(view, _ORDER)]
    quantities.sort(key=lambda pair: _ORDER.index(pair[1].partition("[")[0]))
    sizes = [Row("", f"{phrases.members(view.coding).capitalize()}; strata") for view in views]
    return [*terms, *(_quantity_row(*each) for each in quantities), *sizes]


def _scale_note(coding: Coding, *, named: bool) -> str:
    family = coding.family
    if family.is_gaussian:
        return ""
    if not family.scale.ratio:
        first = "coefficients and"
    elif family.is_ordinal:
        first = "odds ratios are of being in a higher category, and"
    else:
        base = {"OR": "odds", "RR": value_noun(coding), "HR": "cumulative hazard"}[family.scale.abbreviation]
        if isinstance(family, Survival):
            base += f" {horizon_words(family.timeline)}"
        elif family.is_truncated:
            base = "mean of the count, before its zeros are cut off,"
        numbers = " and at 0 of any number" * bool(coding.n_null)
        first = f"the intercept is the {base} at the reference levels{numbers}, and"
    lead = f"for {outcome_words(coding)}, " * named
    return sentence_case(f"{lead}{first} variances are on the {family.scale.name} scale.")


def _pcv_note(outcomes: Sequence[Fits]) -> str:
    """Where the PCV is not one less the ratio of the variances above it, why, and that figure."""
    others = []
    for fits in outcomes:
        for view in fits.values():
            if "pcv_two_model" in (found := view.summary()["estimate"]) and np.isfinite(
                other := found["pcv_two_model"]
            ):
                whose = f" for {outcome_words(view.coding)}" * (len(outcomes) > 1)
                others.append(f"{100 * other:.1f}%{whose}".replace("-", "−"))
    return (
        "The posterior's PCV comes from one model that holds both the additive part and the interactions, so "
        f"that it has an interval; one less the ratio of the two variances above is {in_words(others)}."
        if others
        else ""
    )


def _notes(outcomes: Sequence[Fits], views: Sequence[MaihdaView]) -> list[str]:
    coding, names = (
        views[0].coding,
        {each.partition("[")[0] for view in views for each in view.summary().index},
    )
    terms = [words for name, words in _ABBREVIATIONS.items() if name in names]
    terms += [
        f"{scale.abbreviation}: {scale.ratio}" for view in views if (scale := view.coding.family.scale).ratio
    ]
    terms += [
        "CrI: credible interval" if view.source == "posterior" else "CI: confidence interval"
        for view in views
    ]
    factors = [factors_of(name) for name in views[0].table().loc["fixed"].index if name != "Intercept"]
    numeric = any(level is None for each in factors for _, level in each)
    crossed = any(len(each) > 1 for each in factors) and not coding.slope
    return phrases.distinct(
        [
            *(_scale_note(view.coding, named=len(outcomes) > 1) for view in views),
            "The coefficient of a numeric variable is per unit." * numeric,
            "Where two variables interact, the effect of each alone is at the other's reference or 0."
            * crossed,
            "The dimensions' effects, the variances and their shares are those at "
            f"{phrases.slope_origin(coding)}."
            if coding.slope
            else "",
            _pcv_note(outcomes),
            "Without a bootstrap, the variances and their shares have no interval."
            * any(view.summary()["lower"].isna().all() for view in views),
            "; ".join(sorted(set(terms))) + ".",
        ]
    )


def model_table(outcomes: Sequence[Fits]) -> Typeset:
    named = phrases.named_fits(outcomes)
    views = list(named.values())
    columns = {
        (span, heading): cells for span, view in named.items() for heading, cells in _columns(view).items()
    }
    codings = [phrases.leading(fits).coding for fits in outcomes]
    kinds = in_words(phrases.distinct(map(phrases.model_kind, codings)))
    model = f"{'growth ' * bool(codings[0].options.id)}model{'s' * (len(columns) > 1)}"
    caption = f"Multilevel {kinds} {model} of {in_words(map(outcome_words, codings))}"
    return table_of_rows(caption, "", _order(views), columns, _notes(outcomes, views))


def brief_table(outcomes: Sequence[Fits]) -> Typeset:
    """The main quantities alone: a section for each outcome, and a column for each method."""
    columns: dict[tuple[str, str], Cells] = {}
    sections = phrases.outcome_headings(list(map(phrases.leading, outcomes)))
    for section, fits in zip(sections, outcomes, strict=True):
        for method, view in fits.items():
            interval = f" ({view.interval})" * bool(view.summary()["lower"].count())
            cells = columns.setdefault(("", sentence_case(method or "estimate") + interval), {})
            for quantity, kind, cell in _quantity_cells(view, _IN_BRIEF):
                of_one = len(view.details["models"]) > 1 and not quantity.startswith("pcv")
                label = quantity_name(quantity, view.labels) + f", {kind} model" * of_one
                cells[Row(section, label + ", %" * is_share(quantity))] = cell
    rows = [row for each in columns.values() for row in each]
    return table_of_rows("Variation between strata", "", rows, columns, [])
