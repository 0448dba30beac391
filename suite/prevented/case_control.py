"""Vaccine effectiveness from a case-control or a test-negative study, as one less the odds ratio."""

from collections.abc import Mapping
from typing import Any

from stratalens.core.errors import require_choice
from stratalens.core.results.call import recorded
from stratalens.prevented.classical import METHODS, ClassicalOptions
from stratalens.prevented.fitting import Asked, BayesOptions, Methods, analyse_source, choose_methods
from stratalens.prevented.result import PFResult
from stratalens.vaccine.arms import Source
from stratalens.vaccine.disclosure import samples_few
from stratalens.vaccine.thresholds import Threshold


@recorded(private=samples_few)
def case_control_pf(
    formula: str | None = None,
    data: object = None,
    *,
    vaccinated: object,
    unvaccinated: object,
    event: object = None,
    weights: str | None = None,
    other_arms: str = "error",
    test_negative: bool = False,
    method: Methods = "mh",
    level: float = 0.95,
    priors: Mapping[str, Any] | None = None,
    threshold: Threshold = 0,
    simultaneous: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
) -> PFResult:
    """The prevented fraction (vaccine effectiveness) of a case-control or test-negative study: 1 − OR.

    Parameters
    ----------
    formula : str, optional
        ``"case ~ tx"`` or ``"cbind(cases, controls) ~ tx"``. Any further term, such as ``+ week``, gives
        strata, which may be matched sets.
    vaccinated, unvaccinated
        ``(cases, controls)``, a list of those for strata, or with a formula the group's label.
    test_negative : bool
        The controls are those who tested negative. This changes the report's words, and no figure.
    method : str or list of str
        "mh" (Mantel-Haenszel, which for one table is the crude ratio with Woolf's interval), "exact" or
        "mid-p" (both with the conditional maximum-likelihood estimate), or "bayes".
    priors : dict, optional
        For "bayes": ``{"vaccine": "Normal(0, 2.5)"}``, on the log odds ratio.
    data, event, weights, other_arms, level, threshold, simultaneous, draws, chains, seed
        As in `prevented_fraction`.

    Returns
    -------
    Result
        With the rows ``pf`` and ``or``. Strata add the Breslow-Day test that they share one ratio, and each
        has its own PF and limits in ``table()``.

    Examples
    --------
    >>> import stratalens as sl
    >>> result = sl.case_control_pf(vaccinated=(20, 80), unvaccinated=(50, 50))
    >>> result.summary().loc["or"].round(3).tolist()
    [0.25, 0.133, 0.468]
    """
    require_choice("test_negative", test_negative, (True, False))  # type: ignore[arg-type]
    source = Source(
        formula, data, vaccinated, unvaccinated, event, weights, other_arms, control_option="unvaccinated"
    )
    settings = ClassicalOptions(choose_methods(METHODS["case-control"], method), test_negative=test_negative)
    asked = Asked(level, threshold, simultaneous=simultaneous)
    return analyse_source(
        "case-control", source, settings, asked, BayesOptions(priors, draws, chains, seed, False)
    )
