"""Each option of a MAIHDA, declared once: its type, its default, its help and its control in the app.

The docstring of `maihda`, the command's flags and the app's labels are made from this record, and a test
holds the signatures to it. It imports nothing, so that asking the command for help stays quick.
"""

import textwrap
from typing import Any, Literal, NamedTuple

type Role = Literal["model", "survey", "fitting", "analysis"]
"""The sample and the model; the survey's design; how it is fitted; and which analyses are run."""


class Option(NamedTuple):
    """`python` is its type in the docstring, and `flag` its type on the command line, if it has a flag."""

    role: Role
    default: Any
    python: str
    flag: Any
    help: str
    control: str = ""


_COLUMN, _COLUMNS = str | None, list[str] | None

# fmt: off
OPTIONS = {
    "method": Option("fitting", "bayes", "str", str, "bayes for a posterior, or reml or ml.", "Method"),
    "family": Option("model", None, "str", _COLUMN,
        "gaussian, binomial, poisson, negbinomial, ordinal, hurdle-poisson, hurdle-negbinomial or "
        "hurdle-lognormal. By default two values are binomial, ordered categories ordinal, other numbers "
        "Gaussian, and Surv(time, event) is survival.", "Kind of outcome (family)"),
    "link": Option("model", None, "str", _COLUMN,
        "logit, probit or cloglog for a binomial outcome. An ordinal one takes the first two."),
    "theta": Option("model", None, "float", float | None,
        "Fixes the negative binomial's theta, which is otherwise estimated."),
    "exposure": Option("model", None, "float or str", float | str | None,
        "For counts with an offset: the amount of exposure, in the offset's units, that the VPC is given "
        "for. By default 1. row takes the mean exposure of a row."),
    "dispersion": Option("model", None, "str", _COLUMN,
        "For a Gaussian outcome, lets the residual SD differ: dimensions, by their main effects, or strata, "
        "with an effect of each stratum too. The latter needs a posterior.", "Spread within strata"),
    "breaks": Option("model", None, "list of float", list[float] | None,
        "For Surv(): the times between which the baseline hazard is constant. By default, up to nine "
        "quantiles of the event times.", "Breaks of the baseline hazard"),
    "horizon": Option("model", None, "float or pair of float", list[float] | None,
        "For Surv(): the time by which a stratum's risk is given, or with late entry the two times between "
        "which. By default, until a tenth of the people are left.", "Risk by time"),
    "outcome_levels": Option("model", None, "list", _COLUMNS,
        "The outcome's categories from lowest to highest. Of two, the second is the event.",
        "Categories, lowest first"),
    "reference": Option("model", None, "dict", _COLUMNS,
        "For a dimension or a categorical covariate, the level that the others are compared with.",
        "Reference levels"),
    "labels": Option("model", None, "dict", _COLUMNS,
        "For a column, the words that tables, figures and sentences use. By default, the file's labels."),
    "decomposition": Option("analysis", None, "str", _COLUMN,
        "two-model, a null and an adjusted model, is the default. crossed-dimensions is one model with a "
        "random effect for each dimension. longitudinal is two-model with growth curves."),
    "context": Option("model", None, "str or list of str", _COLUMNS,
        "Columns, such as a school, that each get a random intercept crossed with the strata.", "Contexts"),
    "group": Option("analysis", None, "str", _COLUMN,
        "Also run the analysis in each level of this column.", "Group"),
    "shared_strata": Option("analysis", True, "bool", bool,
        "Whether groups share the bins and strata of the whole sample, or each makes its own."),
    "min_group_n": Option("analysis", 30, "int", int, "Groups with fewer members are skipped."),
    "id": Option("model", None, "str", _COLUMN, "The person, for a growth model.", "Person"),
    "time": Option("model", None, "str", _COLUMN, "The time, for a growth model.", "Time"),
    "time_degree": Option("model", 1, "int", int, "The degree of the growth curves, from 1 to 3."),
    "stratum_slope": Option("model", True, "bool", bool,
        "Whether the strata have growth curves of their own, or differ only in level.",
        "Strata have their own slopes"),
    "imputation": Option("model", None, "str", _COLUMN,
        "For stacked imputed data: the column that numbers the imputations. Number 0 is left out.",
        "Imputation number"),
    "weights": Option("model", None, "str", _COLUMN,
        "A column of weights: precision weights for a Gaussian outcome, frequency weights for the others.",
        "Weights"),
    "weight_type": Option("model", None, "str", _COLUMN,
        "frequency or precision, to overrule that.", "The weights are"),
    "sampling_weights": Option("model", None, "str", _COLUMN,
        "A column of survey weights, for a pseudo-likelihood or pseudo-posterior."),
    "weight_scaling": Option("model", "mean", "str", str,
        "mean scales the survey weights to mean 1, so that their unit changes nothing. none leaves them."),
    "psu": Option("survey", None, "str", _COLUMN,
        "The survey's primary sampling units, for a Rao-Wu bootstrap.", "Survey's primary sampling unit"),
    "design_strata": Option("survey", None, "str", _COLUMN,
        "The survey's design strata.", "Survey's design stratum"),
    "replicate_weights": Option("survey", None, "list of str", _COLUMNS,
        'The survey\'s own replicate weights, in place of those: names, or a pattern such as "repwt*".'),
    "replicate_type": Option("survey", None, "str or float", float | str | None,
        "bootstrap, brr, jk1, jk2 or sdr, or the number that multiplies the sum of squared deviations."),
    "min_n": Option("model", 1, "int", int,
        "Strata with fewer members are left out.", "Leave out strata smaller than"),
    "autobin": Option("model", True, "bool", bool,
        "Cut a dimension with more than 10 distinct numbers at its tertiles.",
        "Cut a dimension with over 10 numbers at its tertiles"),
    "suppress_below": Option("analysis", None, "int", int | None,
        "Strata with fewer members stay in the fit, but are hidden in every table and figure. By default a "
        "report hides only what was observed in fewer than five, and 0 turns that off too.",
        "Hide strata smaller than"),
    "sampler": Option("fitting", "collapsed", "str", str,
        "collapsed, or pymc, which runs pymc.sample on the plain models. Both draw from one posterior; pymc "
        "is "
        "slower, and takes any prior that PyMC has."),
    "priors": Option("fitting", None, "dict", _COLUMNS,
        "Priors by parameter, such as HalfNormal(sigma=0.5) for sd, in the outcome's or the link's units."),
    "draws": Option("fitting", 1000, "int", int, "Posterior draws in each chain.", "Draws in each chain"),
    "chains": Option("fitting", 4, "int", int, "The number of chains."),
    "bootstrap": Option("fitting", 0, "int", int,
        "Replicates, for reml and ml: parametric, or design-based for a survey.", "Bootstrap replicates"),
    "level": Option("fitting", 0.95, "float", float,
        "The level of the intervals.", "Level of the intervals (%)"),
    "seed": Option("fitting", None, "int", int | None,
        "Makes the result repeatable. Without one, the result records the seed that was drawn.", "Seed"),
    "progress": Option("analysis", True, "bool or callable", None,
        "Show a bar on a terminal or in a notebook. A callable is told each task and its finished share."),
    "executor": Option("fitting", None, "concurrent.futures.Executor", None,
        "Where to run the parts of the job. It changes no figure."),
}
# fmt: on


def with_role(*roles: Role) -> dict[str, Option]:
    return {name: option for name, option in OPTIONS.items() if option.role in roles}


def documented[F](function: F) -> F:
    """Put every option's help in the place of ``{options}`` in a function's docstring."""
    head, _, rest = (function.__doc__ or "").partition("{options}")
    indent, lines = head.rpartition("\n")[2], []
    for name, option in OPTIONS.items():
        default = "optional" if option.default is None else f"default {option.default!r}"
        lines += [
            f"{name} : {option.python}, {default}",
            *(f"    {line}" for line in textwrap.wrap(option.help, 96)),
        ]
    function.__doc__ = head + f"\n{indent}".join(lines) + rest
    return function
