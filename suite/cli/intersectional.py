"""The MAIHDA commands."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import stratalens as sl
from stratalens.cli.options import Flag, Output, Reading
from stratalens.cli.tables import Tables
from stratalens.core.errors import InputError

if TYPE_CHECKING:
    from stratalens.core.results.result import Result

DEMO_FORMULA = "adl ~ (1 | gender:afam:married:region)"


@Parameter(name="*", group="Model")
@dataclass(frozen=True, kw_only=True)
class Model:
    """What to fit.

    Parameters
    ----------
    family
        gaussian, binomial, poisson, negbinomial or ordinal. By default it is detected.
    link
        logit, probit or cloglog.
    theta
        Fixes the negative binomial's theta, which is otherwise estimated.
    outcome_levels
        The outcome's categories from lowest to highest. Of two, the second is the event.
    reference
        The level that the others are compared with, such as race=White. Repeat the option for several.
    context
        A column, such as a school, with a random intercept crossed with the strata. Repeat it for several.
    id
        The person, for a growth model.
    time
        The time, for a growth model.
    time_degree
        The degree of the growth curves.
    sampling_weights
        A column of survey weights.
    weight_scaling
        mean, or none to leave the survey weights unscaled.
    psu
        The survey's primary sampling units.
    design_strata
        The survey's design strata.
    replicate_weights
        The survey's replicate weights: their names, or a pattern such as "repwt*".
    replicate_type
        bootstrap, brr, jk1, jk2, sdr, or the multiplier of the sum of squares.
    weights
        A column of weights: precision weights for a Gaussian outcome, frequency weights for the others.
    weight_type
        frequency or precision, to overrule that.
    min_n
        Leave out strata with fewer members.
    autobin
        Cut a dimension with more than 10 distinct numbers at its tertiles.
    """

    family: str | None = None
    link: str | None = None
    theta: float | None = None
    outcome_levels: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None
    reference: list[str] | None = None
    context: list[str] | None = None
    id: str | None = None
    time: str | None = None
    time_degree: int = 1
    sampling_weights: str | None = None
    weight_scaling: str = "mean"
    psu: str | None = None
    design_strata: str | None = None
    replicate_weights: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None
    replicate_type: float | str | None = None
    weights: str | None = None
    weight_type: str | None = None
    min_n: int = 1
    autobin: bool = True

    def arguments(self) -> dict[str, Any]:
        pairs = [text.partition("=") for text in self.reference or []]
        if not all(name and level for name, _, level in pairs):
            raise InputError("Write a reference level with its column first: --reference race=White.")
        return asdict(self) | {"reference": {name.strip(): level for name, _, level in pairs} or None}


@Parameter(name="*", group="Fitting")
@dataclass(frozen=True, kw_only=True)
class Fitting:
    """How to fit it.

    Parameters
    ----------
    method
        bayes, reml or ml.
    sampler
        collapsed, or pymc, which is slower and takes any prior that PyMC has.
    prior
        A prior, such as "sd=HalfNormal(sigma=0.5)". Repeat the option for several.
    draws
        Posterior draws in each chain.
    chains
        The number of chains.
    bootstrap
        Bootstrap replicates, for reml and ml.
    level
        The level of the intervals.
    seed
        Makes the result repeatable.
    """

    method: str = "bayes"
    sampler: str = "collapsed"
    prior: list[str] | None = None
    draws: int = 1000
    chains: int = 4
    bootstrap: int = 0
    level: float = 0.95
    seed: int | None = None

    def arguments(self) -> dict[str, Any]:
        options = asdict(self)
        pairs = [text.partition("=") for text in options.pop("prior") or []]
        if any(not equals or key.count("(") != key.count(")") for key, equals, _ in pairs):
            raise InputError('Write a prior with its name first: --prior "sd=HalfNormal(sigma=0.5)".')
        return options | {"priors": {key.strip(): text for key, _, text in pairs} or None}


def maihda(
    file: Path,
    formula: str,
    /,
    *,
    decomposition: str | None = None,
    single: Flag = False,
    compare: Flag = False,
    group: str | None = None,
    shared_strata: bool = True,
    min_group_n: int = 30,
    model: Model | None = None,
    tables: Tables | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """How much of an outcome's variation lies between strata, and how much of that is additive.

    Parameters
    ----------
    file
        A CSV, Excel, Stata, SPSS, SAS, R or Parquet file, or a folder of Parquet files.
    formula
        In quotes, such as "BMI ~ Age + (1 | Gender:Race:Education)".
    decomposition
        two-model (the default) or crossed-dimensions.
    single
        Fit the one model that the formula spells out, with no PCV.
    compare
        Show the posterior beside a bootstrap: by default REML with 1,000 replicates.
    group
        Also run the analysis in each level of this column.
    shared_strata
        Whether groups share the bins and strata of the whole sample.
    min_group_n
        Skip groups with fewer members.
    """
    output = output or Output()
    tables = tables or Tables()
    output.check(file, *filter(None, [tables.predict]))
    options = (model or Model()).arguments() | (fitting or Fitting()).arguments()
    if single and decomposition:
        raise InputError("--single fits one model as written, so it has no --decomposition.")
    tables.check(method="bayes" if compare else options["method"], group=group)
    options |= {"group": group, "shared_strata": shared_strata, "min_group_n": min_group_n}
    data = file if file.is_dir() and reading is None else (reading or Reading()).read(file)
    new = (reading or Reading()).read_beside(tables.predict, file) if tables.predict else None
    analysis = sl.fit_maihda if single else partial(sl.maihda, decomposition=decomposition)
    fit = partial(analysis, formula, data, progress=output.progress)
    result = _both(fit, **options) if compare else fit(**options)
    output.deliver(result, lambda: tables.of(result, new), file=file, reading=reading)


def _both(
    fit: Callable[..., "Result"],
    method: str = "bayes",
    bootstrap: int = 0,
    priors: Any = None,
    sampler: str = "collapsed",
    **options: Any,
) -> "Result":
    """The posterior and a bootstrap. The quicker runs first, so that bad input is met early."""
    replicated = fit(method="reml" if method == "bayes" else method, bootstrap=bootstrap or 1000, **options)
    return sl.compare(
        bayes=fit(priors=priors, sampler=sampler, **options | {"seed": replicated.seed}), bootstrap=replicated
    )


def demo(*, output: Output | None = None) -> None:
    """Analyse real data: limits on daily living among older Americans in 1987-88."""
    from stratalens.core.results.call import record_reading

    output = output or Output()
    output.check()
    if not output.json:
        print(
            "Who is limited in activities of daily living (adl)? US National Medical Expenditure Survey, "
            "1987-88, ages 66 and over.\n"
        )
    fit = partial(sl.maihda, DEMO_FORMULA, sl.datasets.load("nmes"), progress=output.progress)
    result = _both(fit, seed=1)
    record_reading(result, "datasets.load", "nmes", {})
    output.deliver(result)
