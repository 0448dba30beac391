"""MAIHDA of a Dask frame or a folder of Parquet files."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from stratalens.core.data.columns import ROW_COUNT
from stratalens.core.data.labels import VariableLabels
from stratalens.core.design.options import DesignOptions
from stratalens.core.design.reduction import collect, reduce
from stratalens.core.design.roles import contexts_in
from stratalens.core.design.sample import labels_for
from stratalens.core.families import HURDLES
from stratalens.core.files.partitions import header_of
from stratalens.core.formula.parse import Formula
from stratalens.core.running import Report
from stratalens.intersectional.options import given_labels, names_of

_NEED_ROWS = ("weights", "sampling_weights", "id", "time", "psu", "design_strata", "imputation")


def read_partitions(
    data: Any, formula: Formula, given: Mapping[str, Any], group: str | None, report: Report
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A table that fits in memory, and the options under which it gives the whole data's fit."""
    header = header_of(data)
    labels = given_labels(given["labels"], header)
    frame, options = _in_memory(data, header, formula, given, group, report)
    frame.attrs["variable_labels"] = VariableLabels(labels_for(frame.columns, header, labels))
    return frame, options | {"labels": None}


def _in_memory(
    data: Any,
    header: pd.DataFrame,
    formula: Formula,
    given: Mapping[str, Any],
    group: str | None,
    report: Report,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    context, also = names_of("context", given["context"]), names_of("group", group)
    if any(set(name) & {":", "/"} for name in context):
        crossed = contexts_in(context, header.columns).values()
        context = tuple(dict.fromkeys(name for each in crossed for name in each))
    needs_rows = any(each.needs_every_row for each in formula.variables)
    # Sums by cell are not sufficient for these.
    needs_rows |= bool(
        formula.follow_up or formula.plausible or given["dispersion"] or str(given["family"]) in HURDLES
    )
    if needs_rows or given["replicate_weights"] is not None or any(given[option] for option in _NEED_ROWS):
        named = [name for option in _NEED_ROWS for name in names_of(option, given[option])]
        names = [
            *formula.outcome_columns,
            *formula.plausible,
            *formula.predictor_columns,
            *formula.grouping_columns,
            *context,
            *also,
            *named,
        ]
        why = "this model needs every row, as one with weights, people or a term such as scale() does."
        used = None if given["replicate_weights"] else list(dict.fromkeys(names))
        return collect(data, used, why, report), dict(given)
    levels = given["outcome_levels"]
    options = DesignOptions(
        given["family"],
        outcome_levels=levels and tuple(levels),
        context=context,
        complete_in=also,
        weight_type=given["weight_type"],
    )
    return reduce(data, formula, options, report), {**given, "weights": ROW_COUNT, "weight_type": "frequency"}
