"""The command that compares models."""

from pathlib import Path

import stratalens as sl
from stratalens.cli.model_options import Fitting, Model
from stratalens.cli.options import Output, Reading
from stratalens.core.errors import InputError


def compare_models(
    file: Path,
    /,
    *formulas: str,
    criteria: bool = True,
    model: Model | None = None,
    fitting: Fitting | None = None,
    reading: Reading | None = None,
    output: Output | None = None,
) -> None:
    """Fit each formula as it is written, and show the VPCs beside LOO, or AIC and BIC.

    Parameters
    ----------
    file
        A CSV, Excel, Stata, SPSS, SAS, R or Parquet file.
    formulas
        Two or more, each in quotes. They are called model_1, model_2 and so on.
    criteria
        Rank the models, which needs the same rows in each. --no-criteria shows the VPCs alone.
    """
    from stratalens.core.formula.parse import parse_formula
    from stratalens.core.running import choose_seed

    output = output or Output()
    output.check(file)
    if len(formulas) < 2:
        raise InputError('Give two or more formulas, each in quotes: "y ~ (1 | a:b)" "y ~ age + (1 | a:b)".')
    for formula in formulas:
        parse_formula(formula)
    options = (model or Model()).arguments() | (fitting or Fitting()).arguments()
    options["seed"] = choose_seed(options["seed"])
    data = (reading or Reading()).read(file)
    results = {
        f"model_{number}": sl.fit_maihda(formula, data, progress=output.progress, **options)
        for number, formula in enumerate(formulas, start=1)
    }
    comparison = sl.compare_models(criteria=criteria, **results)
    output.deliver(comparison, file=file, reading=reading)
