"""The MAIHDA analyses that users call."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from stratalens.core.data.columns import ROW_COUNT
from stratalens.core.design.build import build_design
from stratalens.core.errors import InputError, require_choice
from stratalens.core.files.frames import as_frame
from stratalens.core.files.partitions import is_partitioned
from stratalens.core.formula.parse import formula_by_outcome, parse_formula
from stratalens.core.output.presentation import Presentation
from stratalens.core.results.call import recorded
from stratalens.core.results.result import shown_by_default
from stratalens.core.running import ProgressOption, choose_seed, reporting
from stratalens.intersectional.fitting.engines import analyse
from stratalens.intersectional.fitting.partitioned import read_partitions
from stratalens.intersectional.groups import split_groups, with_groups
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
        `family`, `link`, `theta`, `exposure` and `outcome_levels` may then be dicts by outcome.
    data : DataFrame or path
        A pandas or Polars frame, or a file that `read_table` can read. A Dask frame or a folder of Parquet
        files is reduced part by part, and may be larger than memory.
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
    table = data if is_partitioned(data) else as_frame(data)

    def check(own: str, **given: Any) -> None:
        if not is_partitioned(data):
            design = {name: given[name] for name in with_role("model")}
            build_design(own, table, sort_options(table, design, as_written=analysis is fit_maihda)[0])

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
) -> MaihdaResult:
    parsed, shown = parse_formula(formula), Presentation(suppress_below=suppress_below)
    if not isinstance(group, str | None):
        raise InputError("group= takes the name of one column.")
    with reporting(progress) as report:
        frame, given = (
            read_partitions(data, parsed, given, group, report)
            if is_partitioned(data)
            else (as_frame(data), given)
        )
        options, settings = sort_options(
            frame, given, as_written=decomposition == "single", complete_in=[group] if group else []
        )
        design = build_design(formula, frame, options)
        parts = None if group is None else split_groups(design, frame, group, shared_strata, min_group_n)
        whole = analyse(design, decomposition, settings, report)
        result = maihda_result(whole) if parts is None else with_groups(whole, parts, report)
    if options.weights == ROW_COUNT:
        remember_parts(result, data)
    return shown_by_default(result, shown)
