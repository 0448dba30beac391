"""Sorting the user's options into those of the design and those of the fit."""

from collections.abc import Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

import pandas as pd

from stratalens.core.data.columns import label
from stratalens.core.data.names import match_columns
from stratalens.core.design.options import DesignOptions
from stratalens.core.errors import InputError, require_choice
from stratalens.core.families import OFFERED
from stratalens.core.results.notes import Notes
from stratalens.core.running import choose_seed
from stratalens.frequentist.bootstrap.survey import read_survey
from stratalens.intersectional.fitting.settings import FitOptions
from stratalens.intersectional.option_record import with_role


def names_of(option: str, value: str | Sequence[str] | None) -> tuple[str, ...]:
    """One column's name or several, as a tuple."""
    names = (
        (value,)
        if isinstance(value, str)
        else tuple(value)
        if isinstance(value, Sequence | pd.Index)
        else value
    )
    if names is not None and not (isinstance(names, tuple) and all(isinstance(name, str) for name in names)):
        raise InputError(f"{option}= takes the name of a column, or a list of names.")
    return names or ()


def _times(option: str, given: Any) -> tuple[float, ...] | None:
    if given is None:
        return None
    times = list(given) if pd.api.types.is_list_like(given) else [given]
    if not all(isinstance(each, Real) and not isinstance(each, bool) and isfinite(each) for each in times):
        raise InputError(f"{option}= takes finite times, as numbers; got {given!r}.", code="option")
    return tuple(map(float, times))


def _reference(given: Any) -> dict[str, str] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(map(pd.api.types.is_scalar, given.values())):
        raise InputError('reference= gives one level for each column, as in {"race": "White"}.')
    return {str(name): label(level) for name, level in given.items()}


def given_labels(given: Any, frame: pd.DataFrame) -> dict[str, str] | None:
    """``labels=``, by the frame's own spelling of each column."""
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(
        isinstance(each, str) and each.strip() for each in given.values()
    ):
        raise InputError("labels= gives the words for each column.", 'Write labels={"adl": "Daily living"}.')
    try:
        columns = match_columns(list(map(str, given)), frame.columns, Notes())
    except InputError as error:
        raise error.about("In labels=:") from None
    return {columns[str(name)]: text.strip() for name, text in given.items()}


def sort_options(
    frame: pd.DataFrame, given: Mapping[str, Any], *, as_written: bool, complete_in: Sequence[str] = ()
) -> tuple[DesignOptions, FitOptions]:
    """From keyword arguments named as those of `stratalens.maihda`. Any left out has its default."""
    rest = dict(given)
    fit = {name: rest.pop(name, option.default) for name, option in with_role("fitting").items()}
    fit["seed"] = choose_seed(fit["seed"])
    survey = {name: rest.pop(name, None) for name in with_role("survey")}
    survey["replicate_weights"] = names_of("replicate_weights", survey["replicate_weights"])
    levels, context = rest.pop("outcome_levels", None), names_of("context", rest.pop("context", None))
    if isinstance(levels, str):
        raise InputError("outcome_levels= takes a list, such as ['No', 'Yes'].")
    reference = _reference(rest.pop("reference", None))
    labels = given_labels(rest.pop("labels", None), frame)
    if rest.get("family") is not None and not rest.get("part"):
        require_choice("family", rest["family"], OFFERED)
    times = {name: _times(name, rest.pop(name, None)) for name in ("breaks", "horizon")}
    options = DesignOptions(
        **rest,
        breaks=times["breaks"],
        horizon=times["horizon"],
        labels=labels,
        reference=reference,
        outcome_levels=None if levels is None else tuple(label(level) for level in levels),
        context=context,
        complete_in=(*complete_in, *filter(None, (survey["psu"], survey["design_strata"]))),
        as_written=as_written,
    )
    plain = FitOptions(**fit)
    return options, FitOptions(
        **fit, survey=read_survey(frame, options, plain.bootstrap, plain.seed, **survey)
    )
