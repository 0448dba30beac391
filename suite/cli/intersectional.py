"""The MAIHDA commands."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import stratalens as sl
from stratalens.cli.options import Output, Reading
from stratalens.core.errors import InputError

DEMO_FORMULA = "adl ~ (1 | gender:afam:married:region)"


@Parameter(name="*", group="Model")
@dataclass(frozen=True, kw_only=True)
class Model:
    """What to fit.

    Parameters
    ----------
    family
        gaussian or binomial. By default it is detected.
    link
        logit or probit.
    outcome_levels
        The outcome's categories from lowest to highest. Of two, the second is the event.
    min_n
        Leave out strata with fewer members.
    autobin
        Cut a dimension with more than 10 distinct numbers at its tertiles.
    """

    family: str | None = None
    link: str | None = None
    outcome_levels: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None
    min_n: int = 1
    autobin: bool = True


@Parameter(name="*", group="Fitting")
@dataclass(frozen=True, kw_only=True)
class Fitting:
    """How to fit it.

    Parameters
    ----------
    method
        bayes.
    prior
        A prior, such as "sd=HalfNormal(sigma=0.5)". Repeat the option for several.
    draws
        Posterior draws in each chain.
    chains
        The number of chains.
    level
        The level of the intervals.
    seed
        Makes the result repeatable.
    """

    method: str = "bayes"
    prior: list[str] | None = None
    draws: int = 1000
    chains: int = 4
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
    model: Model | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """How much of an outcome's variation lies between strata, and how much of that is additive.

    Parameters
    ----------
    file
        A CSV, TSV, Excel, Stata, SPSS or Parquet file.
    formula
        In quotes, such as "BMI ~ Age + (1 | Gender:Race:Education)".
    decomposition
        two-model (the default) or crossed-dimensions.
    """
    output = output or Output()
    output.check(file)
    options = asdict(model or Model()) | (fitting or Fitting()).arguments()
    data = (reading or Reading()).read(file)
    output.deliver(sl.maihda(formula, data, decomposition=decomposition, progress=output.progress, **options))


def demo(*, output: Output | None = None) -> None:
    """Analyse real data: limits on daily living among older Americans in 1987-88."""
    output = output or Output()
    output.check()
    if not output.json:
        print(
            "Who is limited in activities of daily living (adl)? US National Medical Expenditure Survey, "
            "1987-88, ages 66 and over.\n"
        )
    output.deliver(sl.maihda(DEMO_FORMULA, sl.datasets.load("nmes"), seed=1, progress=output.progress))
