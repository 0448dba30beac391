"""The MAIHDA analyses that users call."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import pandas as pd

from stratalens.core.data.columns import ROW_COUNT
from stratalens.core.design.build import build_design
from stratalens.core.design.cells import Design
from stratalens.core.design.imputations import is_list_of_tables, stacked
from stratalens.core.errors import InputError, require_choice
from stratalens.core.families import HURDLES
from stratalens.core.files.frames import as_frame
from stratalens.core.files.partitions import is_partitioned
from stratalens.core.formula.parse import formula_by_outcome, parse_formula
from stratalens.core.output.presentation import Presentation
from stratalens.core.results.call import recorded
from stratalens.core.results.result import shown_by_default
from stratalens.core.running import ProgressOption, choose_seed, reporting, stream
from stratalens.intersectional.fitting.engines import analyse
from stratalens.intersectional.fitting.partitioned import read_partitions
from stratalens.intersectional.fitting.settings import FitOptions
from stratalens.intersectional.groups import split_groups, with_groups
from stratalens.intersectional.hurdle import hurdle_result, part_options
from stratalens.intersectional.margins.amounts import require_shared_terms
from stratalens.intersectional.option_record import documented, with_role
from stratalens.intersectional.options import sort_options
from stratalens.intersectional.outcomes import fit_each
from stratalens.intersectional.result import MaihdaResult, maihda_result, remember_parts

type ByOutcome[T] = T | Mapping[str, T] | None


@recorded()
@documented
def maihda(
    formula: str,
    data: Any,
    *,
    method: str = "bayes",
    family: ByOutcome[str] | Sequence[str] = None,
    link: ByOutcome[str] | Sequence[str] = None,
    theta: ByOutcome[float] = None,
    exposure: ByOutcome[float | str] = None,
    dispersion: ByOutcome[str] = None,
    breaks: Sequence[float] | None = None,
    horizon: float | Sequence[float] | None = None,
    outcome_levels: ByOutcome[Sequence[Any]] = None,
    reference: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    decomposition: str | None = None,
    context: str | Sequence[str] | None = None,
    group: str | None = None,
    shared_strata: bool = True,
    min_group_n: int = 30,
    id: str | None = None,
    time: str | None = None,
    time_degree: int = 1,
    stratum_slope: bool = True,
    imputation: str | None = None,
    weights: str | None = None,
    weight_type: str | None = None,
    sampling_weights: str | None = None,
    weight_scaling: str = "mean",
    psu: str | None = None,
    design_strata: str | None = None,
    replicate_weights: Sequence[str] | None = None,
    replicate_type: str | float | None = None,
    min_n: int = 1,
    autobin: bool = True,
    suppress_below: int | None = None,
    sampler: str = "collapsed",
    priors: Mapping[str, str] | None = None,
    draws: int = 1000,
    chains: int = 4,
    bootstrap: int = 0,
    level: float = 0.95,
    seed: int | None = None,
    progress: ProgressOption = True,
    executor: Executor | None = None,
) -> MaihdaResult:
    """How much of an outcome's variation lies between strata (VPC), and how much of that is additive (PCV).

    Parameters
    ----------
    formula : str
        As in R: ``"BMI ~ Age + (1 | Gender:Race:Education)"``. With several outcomes, as in
        ``"c(BMI, Obese) ~ ..."``, each has its own rows and family, and its result is in ``.results``.
        `family`, `link`, `theta`, `exposure`, `dispersion` and `outcome_levels` may then be dicts by outcome.
        An outcome may also be ``Surv(time, event)``, or ``plausible(pv1, pv2, pv3)`` for plausible values.
    data : DataFrame, path, or list of them
        A pandas or Polars frame, or a file that `read_table` can read. A Dask frame or a folder of Parquet
        files is reduced part by part, and may be larger than memory. A list holds imputations.
    {options}

    Examples
    --------
    >>> import stratalens as sl
    >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu:married)", sl.datasets.load("acs"), seed=1)
    >>> a.n_rows, a.n_strata
    (959, 45)
    >>> a.summary().loc[["vpc", "pcv_two_model"], "estimate"].round(1).to_dict()
    {'vpc': 0.1, 'pcv_two_model': 0.9}
    """
    if formula_by_outcome(formula):
        return _run_each(maihda, **locals())
    decomposition = _decomposition(decomposition, formula, id or time)
    return _run(**locals())


@recorded()
def fit_maihda(
    formula: str,
    data: Any,
    *,
    method: str = "bayes",
    family: ByOutcome[str] | Sequence[str] = None,
    link: ByOutcome[str] | Sequence[str] = None,
    theta: ByOutcome[float] = None,
    exposure: ByOutcome[float | str] = None,
    dispersion: ByOutcome[str] = None,
    breaks: Sequence[float] | None = None,
    horizon: float | Sequence[float] | None = None,
    outcome_levels: ByOutcome[Sequence[Any]] = None,
    reference: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    context: str | Sequence[str] | None = None,
    group: str | None = None,
    shared_strata: bool = True,
    min_group_n: int = 30,
    id: str | None = None,
    time: str | None = None,
    time_degree: int = 1,
    stratum_slope: bool = True,
    imputation: str | None = None,
    weights: str | None = None,
    weight_type: str | None = None,
    sampling_weights: str | None = None,
    weight_scaling: str = "mean",
    psu: str | None = None,
    design_strata: str | None = None,
    replicate_weights: Sequence[str] | None = None,
    replicate_type: str | float | None = None,
    min_n: int = 1,
    autobin: bool = True,
    suppress_below: int | None = None,
    sampler: str = "collapsed",
    priors: Mapping[str, str] | None = None,
    draws: int = 1000,
    chains: int = 4,
    bootstrap: int = 0,
    level: float = 0.95,
    seed: int | None = None,
    progress: ProgressOption = True,
    executor: Executor | None = None,
) -> MaihdaResult:
    """Fit one model, as it is written: no main effect is added or removed, and there is no PCV.

    The options are those of `maihda`.

    Examples
    --------
    >>> import stratalens as sl
    >>> acs = sl.datasets.load("acs")
    >>> model = sl.fit_maihda("hrs_work ~ gender + (1 | gender:race:edu)", acs, method="reml")
    >>> list(model.fixed_effects().index)
    ['Intercept', 'gender[male]']
    """
    if formula_by_outcome(formula):
        return _run_each(fit_maihda, **locals())
    return _run("single", **locals())


def _run_each(analysis: Callable[..., MaihdaResult], formula: str, data: Any, **options: Any) -> Any:
    """All outcomes take the same seed, so each result is that of a call for its outcome alone."""
    table = data if is_partitioned(data) or is_list_of_tables(data) else as_frame(data)

    def check(own: str, **given: Any) -> None:
        if not is_partitioned(data):
            _designs(own, table, {name: given[name] for name in with_role("model")}, analysis is fit_maihda)

    options["seed"] = choose_seed(options["seed"])
    whole = fit_each(
        formula,
        formula_by_outcome(formula),
        options,
        check,
        lambda own, **given: analysis(own, table, **given),
    )
    return shown_by_default(whole, Presentation(suppress_below=options["suppress_below"]))


def _decomposition(chosen: str | None, formula: str, growth: str | None) -> str:
    if chosen is not None:
        require_choice("decomposition", chosen, ("two-model", "crossed-dimensions", "longitudinal"))
    if chosen == "longitudinal" and not growth:
        raise InputError("decomposition='longitudinal' needs id= (the person) and time=.")
    if chosen == "crossed-dimensions" and (growth or parse_formula(formula).strata.slope):
        raise InputError(
            "Crossed dimensions are not defined with slopes: each dimension would need a covariance matrix "
            "estimated from its few levels.",
            "Leave decomposition= out, and read the PCVs of the intercepts and of the slopes.",
        )
    return "longitudinal" if growth else chosen or "two-model"


def _run(
    decomposition: str,
    formula: str,
    data: Any,
    progress: ProgressOption,
    group: str | None,
    shared_strata: bool,
    min_group_n: int,
    suppress_below: int | None,
    **given: Any,
) -> Any:
    parsed, shown = parse_formula(formula), Presentation(suppress_below=suppress_below)
    if not isinstance(group, str | None):
        raise InputError("group= takes the name of one column.")
    with reporting(progress) as report:
        table, given = (
            read_partitions(data, parsed, given, group, report) if is_partitioned(data) else (data, given)
        )
        frame, designs = _designs(formula, table, given, decomposition == "single", group)
        split = {
            name: None if group is None else split_groups(design, frame, group, shared_strata, min_group_n)
            for name, (design, _) in designs.items()
        }
        results = {}
        for name, (design, settings) in designs.items():
            whole, parts = analyse(design, decomposition, settings, report), split[name]
            results[name] = maihda_result(whole) if parts is None else with_groups(whole, parts, report)
            shown_by_default(results[name], shown)
    if given["weights"] == ROW_COUNT:
        remember_parts(results[""], data)
    return results[""] if "" in results else shown_by_default(hurdle_result(results), shown)


def _designs(
    formula: str, data: Any, given: Mapping[str, Any], as_written: bool, group: str | None = None
) -> tuple[pd.DataFrame, dict[str, tuple[Design, FitOptions]]]:
    """The data as one table, and what is to be fitted: under no name, or for a hurdle under its parts'."""
    parsed = parse_formula(formula)
    frame, imputation = stacked(parsed, data, {**given, "group": group})
    given = {**given, "imputation": imputation, "seed": choose_seed(given.get("seed"))}
    is_hurdle = isinstance(given["family"], str) and given["family"] in HURDLES
    found: dict[str, tuple[Design, FitOptions]] = {}
    for name, own in (part_options(parsed, given) if is_hurdle else {"": given}).items():
        options, settings = sort_options(
            frame, own, as_written=as_written, complete_in=[group] if group else []
        )
        first = found["any"][0].coding if name == "amount" else None
        design = build_design(formula, frame, options, slope=first.slope if first else None)
        if first:
            require_shared_terms(first, design.coding)
            # The parts' draws are paired, and so must be independent.
            settings = replace(settings, seed=int(stream(settings.seed, 4).integers(2**32)))
        found[name] = design, settings
    return frame, found
