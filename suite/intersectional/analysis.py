"""The MAIHDA analyses that users call."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from stratalens.core.design.build import build_design
from stratalens.core.errors import InputError, require_choice
from stratalens.core.formula.parse import parse_formula
from stratalens.core.reading import as_frame
from stratalens.core.reading.partitions import is_partitioned
from stratalens.core.results.call import recorded
from stratalens.core.running import ProgressOption, reporting
from stratalens.intersectional.fitting import analyse
from stratalens.intersectional.groups import split_groups, with_groups
from stratalens.intersectional.large import bring_in
from stratalens.intersectional.options import sort_options
from stratalens.intersectional.result import MaihdaResult


@recorded()
def maihda(
    formula: str,
    data: Any,
    *,
    method: str = "bayes",
    family: str | None = None,
    link: str | None = None,
    theta: float | None = None,
    outcome_levels: Sequence[Any] | None = None,
    reference: Mapping[str, Any] | None = None,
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
        As in R: ``"BMI ~ Age + (1 | Gender:Race:Education)"``.
    data : DataFrame or path
        A pandas or Polars frame, or a file that `read_table` can read. A Dask frame or a folder of Parquet
        files is reduced part by part, and may be larger than memory.
    method : {"bayes", "reml", "ml"}
    family : {"gaussian", "binomial", "poisson", "negbinomial", "ordinal"}, optional
        By default two values are binomial, ordered categories ordinal, and other numbers Gaussian.
    link : {"logit", "probit", "cloglog"}, optional
        For a binomial outcome; an ordinal one takes the first two.
    theta : float, optional
        Fixes the negative binomial's θ, which is otherwise estimated.
    outcome_levels : list, optional
        The outcome's categories from lowest to highest. Of two, the second is the event.
    reference : dict, optional
        The level that the others are compared with, for dimensions and covariates: ``{"race": "White"}``.
    decomposition : {"two-model", "crossed-dimensions", "longitudinal"}, optional
        A null and an adjusted model (the default), or one model with a random effect for each dimension.
        "longitudinal" is the first with growth curves, and follows from `id` and `time`.
    context : str or list of str, optional
        Columns, such as a school, that each get a random intercept crossed with the strata.
        ``"school/class"`` nests one in another.
    group : str, optional
        Also run the analysis in each level of this column; see `MaihdaResult.groups`.
    shared_strata : bool
        Whether groups share the bins and strata of the whole sample, or each makes its own.
    min_group_n : int
        Groups with fewer members are skipped.
    id, time : str, optional
        The person and the time, for a growth model.
    time_degree : int
        The degree of the growth curves, from 1 to 3.
    weights : str, optional
        A column of weights: precision weights for a Gaussian outcome, frequency weights for the others.
    weight_type : {"frequency", "precision"}, optional
        Overrules that.
    sampling_weights : str, optional
        A column of survey weights, for a pseudo-likelihood or pseudo-posterior.
    weight_scaling : {"mean", "none"}
        Whether they are scaled to mean 1, so that their unit changes nothing.
    psu, design_strata : str, optional
        The survey's primary sampling units and design strata, for a Rao-Wu bootstrap.
    replicate_weights : list of str, optional
        The survey's own replicate weights, in place of those: names, or a pattern such as "repwt*".
    replicate_type : {"bootstrap", "brr", "jk1", "jk2", "sdr"} or float, optional
        How they were made, or the number that the sum of their squared deviations is multiplied by.
    min_n : int
        Strata with fewer members are left out.
    autobin : bool
        Cut a dimension with more than 10 distinct numbers at its tertiles, unless it is shown to be codes.
    sampler : {"collapsed", "pymc"}
        Both draw from one posterior. "pymc" runs `pymc.sample` on the models of `MaihdaResult.to_pymc`. It is
        slower, and takes any prior that PyMC has.
    priors : dict, optional
        Such as ``{"sd": "HalfNormal(sigma=0.5)"}``, in the units of the outcome or of the link.
    draws, chains : int
        Posterior draws in each chain, and the number of chains.
    bootstrap : int
        Replicates, for "reml" and "ml": parametric, or design-based for a survey.
    level : float
        The level of the intervals.
    seed : int, optional
        Makes the result repeatable. Without one, ``result.seed`` is the seed that was drawn.
    progress : bool or callable
        Show a bar on a terminal or in a notebook. A callable is told each task and its finished share.
    executor : concurrent.futures.Executor, optional
        Where to run the parts of the job. It changes no figure.

    Examples
    --------
    >>> import stratalens as sl
    >>> a = sl.maihda("hrs_work ~ (1 | gender:race:edu:married)", sl.datasets.load("acs"), seed=1)
    >>> a.n_rows, a.n_strata
    (959, 45)
    >>> a.summary().loc[["vpc", "pcv"], "estimate"].round(1).to_dict()
    {'vpc': 0.1, 'pcv': 0.8}
    """
    decomposition = _decomposition(decomposition, formula, id or time)
    return _run(**locals())


@recorded()
def fit_maihda(
    formula: str,
    data: Any,
    *,
    method: str = "bayes",
    family: str | None = None,
    link: str | None = None,
    theta: float | None = None,
    outcome_levels: Sequence[Any] | None = None,
    reference: Mapping[str, Any] | None = None,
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
    return _run("single", **locals())


def _decomposition(chosen: str | None, formula: str, growth: str | None) -> str:
    if chosen is not None:
        require_choice("decomposition", chosen, ("two-model", "crossed-dimensions", "longitudinal"))
    if chosen == "longitudinal" and not growth:
        raise InputError("decomposition='longitudinal' needs id= (the person) and time=.")
    if chosen == "crossed-dimensions" and (growth or parse_formula(formula).strata.slope):
        raise InputError(
            "Crossed dimensions are not defined with slopes: each dimension would need a covariance matrix "
            "estimated from its few levels. Leave decomposition= out, and read pcv_intercept and pcv_slope."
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
    **given: Any,
) -> MaihdaResult:
    parsed = parse_formula(formula)
    if not isinstance(group, str | None):
        raise InputError("group= takes the name of one column.")
    with reporting(progress) as report:
        frame, given = (
            bring_in(data, parsed, given, group, report) if is_partitioned(data) else (as_frame(data), given)
        )
        options, settings = sort_options(
            frame, given, as_written=decomposition == "single", complete_in=[group] if group else []
        )
        design = build_design(formula, frame, options)
        if group is None:
            return MaihdaResult._of(analyse(design, decomposition, settings, report))
        parts = split_groups(design, frame, group, shared_strata, min_group_n)
        return with_groups(analyse(design, decomposition, settings, report), parts, report)
