"""The MAIHDA analyses that users call."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from typing import Any

from stratalens.core.columns import label
from stratalens.core.design.build import Design, build_design
from stratalens.core.design.coding import ModelKind
from stratalens.core.design.options import DesignOptions
from stratalens.core.errors import InputError, require_choice
from stratalens.core.mixed.model import build_model
from stratalens.core.mixed.separation import separation_notes
from stratalens.core.running import ProgressOption, Report, choose_seed, one_thread, reporting
from stratalens.intersectional.cautions import family_cautions, sample_cautions
from stratalens.intersectional.result import MaihdaResult
from stratalens.intersectional.settings import Settings

_MODELS: dict[str, tuple[ModelKind, ...]] = {
    "two-model": ("null", "adjusted"),
    "crossed-dimensions": ("crossed",),
    "single": ("null",),
}


def maihda(
    formula: str,
    data: Any,
    *,
    method: str = "bayes",
    family: str | None = None,
    link: str | None = None,
    outcome_levels: Sequence[Any] | None = None,
    decomposition: str | None = None,
    weights: str | None = None,
    weight_type: str | None = None,
    min_n: int = 1,
    autobin: bool = True,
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
        A pandas or Polars frame, or a file that `read_table` can read.
    method : {"bayes", "reml", "ml"}
    family : {"gaussian", "binomial", "poisson", "negbinomial", "ordinal"}, optional
        By default two values are binomial, ordered categories ordinal, and other numbers Gaussian.
    link : {"logit", "probit", "cloglog"}, optional
        For a binomial outcome; an ordinal one takes the first two.
    outcome_levels : list, optional
        The outcome's categories from lowest to highest. Of two, the second is the event.
    decomposition : {"two-model", "crossed-dimensions"}, optional
        A null and an adjusted model (the default), or one model with a random effect for each dimension.
    weights : str, optional
        A column of weights: precision weights for a Gaussian outcome, frequency weights for the others.
    weight_type : {"frequency", "precision"}, optional
        Overrules that.
    min_n : int
        Strata with fewer members are left out.
    autobin : bool
        Cut a dimension with more than 10 distinct numbers at its tertiles.
    priors : dict, optional
        Such as ``{"sd": "HalfNormal(sigma=0.5)"}``, in the units of the outcome or of the link.
    draws, chains : int
        Posterior draws in each chain, and the number of chains.
    bootstrap : int
        Replicates of a parametric bootstrap, for "reml" and "ml".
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
    {'vpc': 0.1, 'pcv': 0.9}
    """
    if decomposition is not None:
        require_choice("decomposition", decomposition, ("two-model", "crossed-dimensions"))
    decomposition = decomposition or "two-model"
    return _run(**locals())


def fit_maihda(
    formula: str,
    data: Any,
    *,
    method: str = "bayes",
    family: str | None = None,
    link: str | None = None,
    outcome_levels: Sequence[Any] | None = None,
    weights: str | None = None,
    weight_type: str | None = None,
    min_n: int = 1,
    autobin: bool = True,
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


def _run(decomposition: str, formula: str, data: Any, progress: ProgressOption, **given: Any) -> MaihdaResult:
    """Sort the user's options into those of the design and those of the fit."""
    given |= {"outcome_levels": _levels(given["outcome_levels"]), "seed": choose_seed(given["seed"])}
    settings = Settings(**{each.name: given.pop(each.name) for each in fields(Settings)})
    options = DesignOptions(**given, as_written=decomposition == "single")
    with reporting(progress) as report:
        return analyse(build_design(formula, data, options), decomposition, settings, report)


def _levels(levels: Sequence[Any] | None) -> tuple[str, ...] | None:
    if isinstance(levels, str):
        raise InputError("outcome_levels= takes a list, such as ['No', 'Yes'].")
    return None if levels is None else tuple(label(level) for level in levels)


def analyse(design: Design, decomposition: str, settings: Settings, report: Report) -> MaihdaResult:
    """Fit a design's models and put the result together."""
    with one_thread():
        models = {kind: build_model(design, kind) for kind in _MODELS[decomposition]}
        notes = [note for model in models.values() for note in (*model.notes, *separation_notes(model))]
        if settings.method == "bayes":
            report("Loading PyMC", 0.0)
            from stratalens.intersectional.posterior import infer
        else:
            from stratalens.intersectional.likelihood import infer
        inference = infer(design, models, settings, report)
        notes = [
            *design.notes,
            *notes,
            *inference.notes,
            *family_cautions(design, inference),
            *sample_cautions(design),
        ]
    return MaihdaResult._of(design, decomposition, settings, inference, notes)
