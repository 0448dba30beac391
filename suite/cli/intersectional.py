"""The MAIHDA commands."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import stratalens as sl
from stratalens.cli.model_options import Analysis, Fitting, Model
from stratalens.cli.options import Flag, Output, Reading
from stratalens.cli.tables import Tables
from stratalens.core.errors import InputError

if TYPE_CHECKING:
    from stratalens.core.results.result import Result

DEMO_FORMULA = "adl ~ (1 | gender:afam:married:region)"


def maihda(
    file: Path,
    formula: str,
    /,
    *,
    single: Flag = False,
    compare: Flag = False,
    analysis: Analysis | None = None,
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
    single
        Fit the one model that the formula spells out, with no PCV.
    compare
        Show the posterior beside a bootstrap: by default REML with 1,000 replicates.
    """
    output = output or Output()
    tables = tables or Tables()
    output.check(file, *filter(None, [tables.predict]))
    options = (model or Model()).arguments() | (fitting or Fitting()).arguments()
    options |= (analysis or Analysis()).arguments()
    if (decomposition := options.pop("decomposition")) and single:
        raise InputError("--single fits one model as written, so it has no --decomposition.")
    tables.check(method="bayes" if compare else options["method"], group=options["group"])
    data = file if file.is_dir() and reading is None else (reading or Reading()).read(file)
    new = (reading or Reading()).read_beside(tables.predict, file) if tables.predict else None
    function = sl.fit_maihda if single else partial(sl.maihda, decomposition=decomposition)
    fit = partial(function, formula, data, progress=output.progress)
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
