"""The steps that the designs share: reading the trial, checking the options, and fitting."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

from stratalens.core.errors import InputError, require_choice, require_level, require_range
from stratalens.core.results.result import assemble
from stratalens.core.running import ProgressOption, choose_seed
from stratalens.frequentist.prevented.support import level_of_support
from stratalens.prevented.cautions import cautions
from stratalens.prevented.classical import ClassicalOptions, as_groups, fit_methods, uses_t
from stratalens.prevented.result import PFResult
from stratalens.prevented.trial import Trial, from_counts
from stratalens.several.analysis import each_comparison
from stratalens.vaccine.arms import Source
from stratalens.vaccine.thresholds import Threshold, checked_thresholds

type Methods = str | Sequence[str]


@dataclass(frozen=True)
class BayesOptions:
    """The options of ``method="bayes"``."""

    priors: Any
    draws: int
    chains: int
    seed: int | None
    progress: ProgressOption

    def seeded(self) -> "BayesOptions":
        """With one seed for all the comparisons."""
        return replace(self, seed=choose_seed(self.seed))


@dataclass(frozen=True)
class Asked:
    """What the result is to state."""

    level: float
    threshold: Threshold
    risk_difference: bool = False
    simultaneous: bool = False

    def details(self) -> dict[str, Any]:
        """What a result records of it, once it is checked."""
        require_level(self.level)
        require_choice("risk_difference", self.risk_difference, (True, False))  # type: ignore[arg-type]
        return {
            "thresholds": checked_thresholds(self.threshold, "pf"),
            "risk_difference": bool(self.risk_difference),
        }


def read_trial(design: str, source: Source) -> Trial:
    """The trial, from a table if there is one and otherwise from counts."""
    if source.formula is None and source.data is None:
        for option, what in {"event": "value", "weights": "column"}.items():
            if getattr(source, option) is not None:
                raise InputError(f"{option}= names a {what} in a table, so it needs formula= and data=.")
        return from_counts(design, source.vaccinated, source.control)
    if not isinstance(source.formula, str) or source.data is None:
        raise InputError(
            "Give both formula= and data=, or neither. Counts are named: vaccinated=..., "
            f"{source.control_option}=...."
        )
    from stratalens.prevented.tabulation import from_table  # counts need none of the readers

    return from_table(design, source)


def choose_methods(known: Iterable[str], method: Methods) -> list[str]:
    """The methods, each one of those `known` or "bayes"."""
    methods = list(method) if isinstance(method, list | tuple) else [method]
    if not methods:
        raise InputError("method= is empty.", "Name at least one.")
    for each in methods:
        require_choice("method", each, [*known, "bayes"])
    if "bayes" in methods and len(methods) > 1:
        raise InputError("Run method='bayes' alone, and then compare the results.")
    return list(dict.fromkeys(map(str, methods)))


def choose_level(level: float | None, k: float | None, methods: list[str]) -> float:
    """One level for all the methods. `k` is another way to give it."""
    if k is None:
        default = level_of_support(8) if methods == ["support"] else 0.95
        return default if level is None else require_level(level)
    if "support" not in methods:
        raise InputError("k= applies only to method='support'.")
    if level is not None:
        raise InputError("k= and level= each fix the other.", "Give one of them.")
    if not isinstance(k, Real) or not 1 < k <= 1e9:
        raise InputError(f"k must be above 1 and at most 1e9, such as 8 or 32; got {k!r}.")
    return level_of_support(k)


def require_df(df: object) -> None:
    if df is not None and not (isinstance(df, Real) and float(df) > 0):
        raise InputError(f"df must be above 0, or inf for the normal quantile; got {df!r}.", code="option")


def analyse_source(
    design: str, source: Source, settings: ClassicalOptions, asked: Asked, sampling: BayesOptions
) -> PFResult:
    """Read and analyse each arm and outcome."""
    sampling = sampling.seeded()
    result: PFResult = each_comparison(
        source, asked.simultaneous, lambda own: analyse(read_trial(design, own), settings, asked, sampling)
    )
    return result


def analyse(trial: Trial, settings: ClassicalOptions, asked: Asked, sampling: BayesOptions) -> PFResult:
    """Fit by each method. The result keeps the counts, so that it can give limits at another level."""
    details = asked.details() | {
        "trial": asdict(trial),
        "settings": asdict(settings),
        "fingerprint": trial.fingerprint(),
        "arms": trial.names or trial.roles,
        "case": trial.case,
    }
    level = float(asked.level)
    require_range("gamma", settings.gamma, 0, 0.01)
    require_choice("by_arm", settings.by_arm, (True, False))  # type: ignore[arg-type]
    require_df(settings.df)
    if settings.methods == ["bayes"]:
        from stratalens.prevented.posterior import posterior_pf

        if settings.df is not None or not settings.by_arm:
            raise InputError("df= and by_arm= apply only to the classical methods.", code="option")
        posterior = posterior_pf(
            trial.design, *trial.arms, labels=trial.labels, threshold=asked.threshold, **vars(sampling)
        )
        details = {**posterior.details, **details, "facts": posterior.facts}
        notes = [*trial.notes, *posterior.notes]
        return assemble(PFResult, posterior.groups, level=level, notes=notes, details=details)
    if sampling.priors is not None:
        raise InputError("priors= applies only to method='bayes'.", code="option")
    if settings.df is not None and not any(uses_t(trial.design, method) for method in settings.methods):
        raise InputError(
            "The score interval uses the normal quantile, and has no df=.", "Leave it out.", code="option"
        )
    fits = fit_methods(trial, settings)
    notes = [*trial.notes, *cautions(trial, settings, fits, level)]
    return assemble(PFResult, as_groups(fits, level, trial.ratio), level=level, notes=notes, details=details)
