"""Which variables account for the variance between strata: in a given order, or free of any."""

from collections.abc import Mapping, Sequence
from inspect import signature
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from stratalens.core.design.imputations import is_list_of_tables
from stratalens.core.design.options import DesignOptions
from stratalens.core.errors import InputError, suggestion
from stratalens.core.families import HURDLES
from stratalens.core.files.frames import as_frame
from stratalens.core.formula.parse import parse_formula
from stratalens.core.results.call import recorded
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import assemble
from stratalens.core.running import ProgressOption, Report, one_thread, reporting
from stratalens.intersectional.analysis import fit_maihda
from stratalens.intersectional.fitting.cautions import sample_cautions
from stratalens.intersectional.fitting.settings import FitOptions
from stratalens.intersectional.options import names_of, sort_options
from stratalens.intersectional.stepwise.results import PathResult, ShapleyResult, StepwiseResult
from stratalens.intersectional.stepwise.steps import ModelPath, Step, stepwise_path

MOST_SHAPLEY_DIMENSIONS = 8
_BY_GROUP = "The steps are those of one sample. Call this on each group's rows."
_NOT_DEFINED = {
    "decomposition": "The PCV compares models with fixed main effects, so there is none to choose.",
    **dict.fromkeys(("group", "shared_strata", "min_group_n"), _BY_GROUP),
}


@recorded()
def stepwise_pcv(
    formula: str,
    data: Any,
    *,
    steps: Sequence[str] | None = None,
    cumulative: bool = True,
    progress: ProgressOption = True,
    **options: Any,
) -> StepwiseResult:
    """Add variables to the null model one at a time, and follow the variance between strata.

    Parameters
    ----------
    formula : str
        The null model, as in `maihda`. Its covariates are in every model, unless `steps` names them.
    data : DataFrame or path
        Every model is fitted to the rows that are complete in all the variables.
    steps : list of str, optional
        Dimensions, covariates or terms such as ``"age + I(age^2)"``. By default the dimensions, in order.
        A two-way interaction of dimensions, such as ``"sex:race"``, may follow its main effects.
    cumulative : bool
        Whether each model keeps the steps before it. If False, each step is added to the null model alone.
    progress : bool or callable
    **options
        Those of `maihda`, such as `method`, `family`, `context`, `sampling_weights`, `bootstrap` and
        `seed`, but not `decomposition` or `group`.

    Returns
    -------
    Result
        With ``var_stratum``, ``vpc``, ``pcv_step`` and ``pcv_total`` for each step, and for a binary outcome
        ``auc``, ``auc_change_step``, ``auc_change_total`` and ``mor``. Its ``table()`` has a row for each
        step. With ``cumulative=False`` the only changes are the totals, which are from the null model.

    Examples
    --------
    >>> import stratalens as sl
    >>> formula, acs = "hrs_work ~ (1 | gender:race:edu:married)", sl.datasets.load("acs")
    >>> path = sl.stepwise_pcv(formula, acs, steps=["gender", "edu", "age"], method="reml")
    >>> list(path.table().index)
    ['null', 'gender', 'edu', 'age']
    """
    names = None if steps is None else names_of("steps", steps)
    if names == ():
        raise InputError(
            "steps= is empty.", "Name the variables to add, or leave it out to add the dimensions."
        )
    if not isinstance(cumulative, bool | np.bool_):
        raise InputError(f"cumulative= takes True or False, not {cumulative!r}.")
    frame, design_options, settings = _read(formula, data, options)
    with reporting(progress) as report:
        path = stepwise_path(formula, frame, design_options, names, cumulative=bool(cumulative))
        return _analyse(StepwiseResult, formula, path, settings, report)


@recorded()
def shapley_pcv(formula: str, data: Any, *, progress: ProgressOption = True, **options: Any) -> ShapleyResult:
    """Divide the PCV among the dimensions: each gets what it adds, averaged over all orders of entry.

    Parameters
    ----------
    formula : str
        As in `maihda`, with at most 8 dimensions. Its covariates are in every model.
    data : DataFrame or path
    progress : bool or callable
    **options
        Those of `maihda`, but not `decomposition` or `group`.

    Returns
    -------
    Result
        With ``pcv``, and ``pcv_shapley[dimension]``, which add up to it. Its ``table()`` has a row for each
        dimension.

    Examples
    --------
    >>> import stratalens as sl
    >>> acs = sl.datasets.load("acs")
    >>> parts = sl.shapley_pcv("hrs_work ~ (1 | gender:race:edu:married)", acs, method="reml")
    >>> parts.table()["pcv_shapley"].idxmax()
    'gender'
    """
    frame, design_options, settings = _read(formula, data, options)
    with reporting(progress) as report:
        design = stepwise_path(formula, frame, design_options, None).design
        names = design.coding.strata.names
        if len(names) > MOST_SHAPLEY_DIMENSIONS:
            raise InputError(
                f"{len(names)} dimensions have {2 ** len(names):,} subsets to compare; the limit is "
                f"{MOST_SHAPLEY_DIMENSIONS} dimensions.",
                "Use fewer, or stepwise_pcv.",
            )
        subsets = [each for size in range(len(names) + 1) for each in combinations(names, size)]
        steps = [Step(" + ".join(each) or "null", frozenset(each)) for each in subsets]
        return _analyse(ShapleyResult, formula, ModelPath(design, steps, stepwise=False), settings, report)


def _read(
    formula: str, data: Any, options: Mapping[str, Any]
) -> tuple[pd.DataFrame, DesignOptions, FitOptions]:
    known = signature(fit_maihda).parameters
    for name in options:
        if name in _NOT_DEFINED:
            raise InputError(f"{name}= does not apply here. {_NOT_DEFINED[name]}")
        if name not in known:
            raise InputError(f"There is no option {name}=.", suggestion(name, known))
    if options.get("imputation") or parse_formula(formula).plausible or is_list_of_tables(data):
        raise InputError(
            "Steps and Shapley parts are not pooled over imputations.",
            "Call this on each imputation's rows, to see how far they agree.",
        )
    if str(options.get("family")) in HURDLES:
        raise InputError(
            "Each part of a hurdle has its own steps.",
            "For the first, write the outcome as I(y > 0); for the second, give log(y) in the rows with any.",
        )
    return (frame := as_frame(data), *sort_options(frame, options, as_written=False))


def _analyse[R: PathResult](
    kind: type[R], formula: str, path: ModelPath, settings: FitOptions, report: Report
) -> R:
    settings.require_support(path.design.coding)
    if settings.method == "bayes":
        report("Loading the sampler", 0.0)
        from stratalens.intersectional.stepwise.posterior import infer
    else:
        from stratalens.intersectional.stepwise.likelihood import infer
    with one_thread():
        inference = infer(path, settings, report)
    design, estimate = path.design, inference.groups["estimate"]
    notes = Notes([*design.notes, *inference.notes, *sample_cautions(design, settings)])
    if slope := design.coding.slope:
        notes.remark(
            "slope-origin",
            f"A dimension enters with its interaction with {slope.name}. Quantities that are not of the "
            f"slopes are those at {slope.name} = "
            f"{slope.levels[0] if slope.levels else format(slope.origin, 'g')}.",
        )
    own = "pcv_shapley" if not path.stepwise else "pcv_step" if path.cumulative else "pcv_total"
    if (estimate[own] < 0).any():
        notes.warn(
            "negative-pcv",
            "A negative PCV means that the variance between strata rose: the variable explains less than it "
            "would by chance, or it had been masking differences between the strata.",
        )
    if path.stepwise and estimate[own].isnull().any():
        notes.warn(
            "undefined-pcv",
            "A step's PCV is undefined where the model that it adds to has no variance between strata.",
        )
    details = settings.to_json() | {
        "formula": formula,
        "fits": inference.record,
        "cumulative": path.cumulative,
        "interactions": design.coding.interactions,
        "coding": design.coding.to_json(),
        "labels": design.coding.options.labels,
        "n_rows": design.n_rows,
        "fingerprint": design.fingerprint(),
    }
    return assemble(kind, inference.groups, level=settings.level, notes=notes, details=details)
