"""The commands that describe a sample and divide its PCV."""

from inspect import signature
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import stratalens as sl
from stratalens.cli.model_options import Fitting, Model
from stratalens.cli.options import Output, Reading


def stepwise(
    file: Path,
    formula: str,
    /,
    *,
    steps: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    model: Model | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Add variables one at a time, and follow the variance between strata.

    Parameters
    ----------
    file
        A CSV, Excel, Stata, SPSS, SAS, R or Parquet file.
    formula
        The null model, in quotes, such as "BMI ~ (1 | Gender:Race:Education)".
    steps
        Dimensions and covariates, in the order to add them. By default the dimensions.
    """
    output = output or Output()
    output.check(file)
    options = (model or Model()).arguments() | (fitting or Fitting()).arguments()
    data = (reading or Reading()).read(file)
    result = sl.stepwise_pcv(formula, data, steps=steps, progress=output.progress, **options)
    output.deliver(result, file=file, reading=reading)


def shapley(
    file: Path,
    formula: str,
    /,
    *,
    model: Model | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Divide the PCV among the dimensions, whatever their order.

    Parameters
    ----------
    file
        A CSV, Excel, Stata, SPSS, SAS, R or Parquet file.
    formula
        In quotes, such as "BMI ~ Age + (1 | Gender:Race:Education)".
    """
    output = output or Output()
    output.check(file)
    options = (model or Model()).arguments() | (fitting or Fitting()).arguments()
    data = (reading or Reading()).read(file)
    result = sl.shapley_pcv(formula, data, progress=output.progress, **options)
    output.deliver(result, file=file, reading=reading)


def describe(
    file: Path,
    formula: str,
    /,
    *,
    model: Model | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """The sample, the sizes of its strata and its missing values, with no model fitted.

    Parameters
    ----------
    file
        A CSV, Excel, Stata, SPSS, SAS, R or Parquet file.
    formula
        In quotes, such as "BMI ~ Age + (1 | Gender:Race:Education)".
    """
    output = output or Output()
    output.check(file)
    # The other flags change only the fit. They are accepted so that one command line serves for both.
    known = signature(sl.describe).parameters
    options = {name: value for name, value in (model or Model()).arguments().items() if name in known}
    result = sl.describe(formula, (reading or Reading()).read(file), **options)
    kinds = ("sample", "strata", "empty", "missing") if output.json else ("strata", "missing")
    output.deliver(result, lambda: {kind: result.table(kind) for kind in kinds}, file=file, reading=reading)
