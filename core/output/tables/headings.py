"""The names of quantities and columns, as a paper would print them."""

import re

from stratalens.core.data.labels import Labels

_QUANTITIES = {
    "vpc": "VPC",
    "vpc_response": "VPC on the outcome's scale",
    "vpc_context": "VPC of the contexts",
    "vpc_intercept": "VPC of intercepts",
    "vpc_slope": "VPC of slopes",
    "vpc_time": "VPC at time",
    "vpc_exposure": "VPC at exposure",
    "pcv": "PCV",
    "pcv_two_model": "PCV from the two models' medians",
    "pcv_ml": "PCV by ML",
    "pcv_intercept": "PCV of intercepts",
    "pcv_slope": "PCV of slopes",
    "pcv_time": "PCV at time",
    "pcv_exposure": "PCV at exposure",
    "pcv_step": "PCV of the step",
    "pcv_total": "Total PCV",
    "pcv_step_two_model": "PCV of the step, from medians",
    "pcv_total_two_model": "Total PCV, from medians",
    "pcv_slope_step": "PCV of slopes in the step",
    "pcv_slope_total": "Total PCV of slopes",
    "pcv_shapley": "Shapley part of the PCV",
    "pcv_slope_shapley": "Shapley part of the PCV of slopes",
    "var_stratum": "Variance between strata",
    "var_residual": "Variance within strata",
    "var_dimension": "Variance of dimension",
    "var_interaction": "Variance of interactions",
    "var_context": "Variance of context",
    "var_slope": "Variance of the strata's slopes",
    "var_person": "Variance between people",
    "var_person_slope": "Variance of people's slopes",
    "cor_slope": "Correlation of intercepts and slopes",
    "context_share": "Share of context",
    "additive_share": "Additive share",
    "interaction_share": "Interaction share",
    "auc": "AUC",
    "auc_fixed": "AUC of the fixed part",
    "pcv_context": "PCV of context",
    "mean_count": "Mean count",
    "auc_change": "Change in AUC",
    "auc_change_step": "Change in AUC in the step",
    "auc_change_total": "Total change in AUC",
    "mor": "Median odds ratio",
    "mrr": "Median rate ratio",
    "mhr": "Median hazard ratio",
    "c_index": "Harrell's C",
    "var_dispersion": "Variance of the strata's log SDs",
    "dispersion_share": "Additive share of the log SDs",
    "theta": "Negative binomial θ",
    "loglik": "Log-likelihood",
    "n_rows": "Rows",
    "n_strata": "Strata",
    "n_dropped": "Rows left out",
    "n_empty": "Empty strata",
    "smallest_stratum": "Smallest stratum",
    "median_stratum": "Median stratum",
    "largest_stratum": "Largest stratum",
    "variance_change": "Change in variance",
    "aic": "AIC",
    "bic": "BIC",
    "aic_diff": "ΔAIC",
    "bic_diff": "ΔBIC",
    "elpd": "ELPD",
    "elpd_se": "SE of ELPD",
    "elpd_diff": "ΔELPD",
    "elpd_diff_se": "SE of ΔELPD",
    "p_loo": "Effective parameters",
    "k_max": "Highest Pareto k",
    "k_high": "High Pareto k",
    "pf": "Prevented fraction",
    "pf_overall": "Prevented fraction in these strata",
    "pf_stratum": "Prevented fraction in stratum",
    "pf_new": "Prevented fraction in a new stratum",
    "rr": "Ratio, vaccinated to control",
    "or": "Odds ratio",
    "hr": "Hazard ratio",
    "arr": "Absolute risk reduction",
    "nnv": "Number needed to vaccinate",
    "rate_reduction": "Reduction in the rate",
    "time_needed": "Vaccinated time at risk needed to prevent a case",
    "risk_vaccinated": "Risk, vaccinated",
    "risk_control": "Risk, control",
    "rate_vaccinated": "Rate, vaccinated",
    "rate_control": "Rate, control",
    "homogeneity_chi2": "Homogeneity χ²",
    "homogeneity_df": "Homogeneity df",
    "homogeneity_p": "Homogeneity p",
    "tau": "Correlation within clusters",
    "phi": "Dispersion",
    "design_effect": "Design effect",
    "sd_effect": "SD of the log odds ratios",
    "sd_cluster": "SD of the clusters' log odds",
    "sd_frailty": "SD of the clusters' log hazards",
    "probability_above": "Probability of exceeding",
    "mf": "Mitigated fraction",
    "n_vaccinated": "Vaccinated",
    "n_control": "Controls",
    "clusters": "Clusters",
    "clusters_vaccinated": "Vaccinated clusters",
    "clusters_control": "Control clusters",
    "hl": "Hodges-Lehmann shift",
    "rows": "Rows",
    "parameters": "Parameters",
    "coverage": "Coverage",
    "bias": "Bias",
    "rmse": "RMSE",
    "width": "Width",
    "power": "Power",
    "failure_rate": "Failure rate",
    "no_interval_rate": "Share with no interval",
} | {
    f"{whose}_q{share}": f"{name}, {whose}"
    for share, name in ((25, "Lower quartile"), (50, "Median"), (75, "Upper quartile"))
    for whose in ("difference", "vaccinated", "control")
}
_COLUMNS = {
    "n": "n",
    "df": "df",
    "null": "Null model",
    "adjusted": "Adjusted model",
    "effect": "Stratum effect",
    "se": "SE",
    "sd": "SD",
    "weighted_sd": "Weighted SD",
    "fmi": "Missing information",
    "chi2": "χ²",
    "r_hat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "mcse_lower": "MC error, lower",
    "mcse_upper": "MC error, upper",
    "p_value": "p",
    "p_adjusted": "Adjusted p",
    "probability_positive": "P(above 0)",
    "probability_direction": "P(direction)",
    "probability_in_rope": "P(in ROPE)",
    "n_control": "Controls",
    "n_vaccinated": "Vaccinated",
    "lost_to_it_alone": "Lost to it alone",
    "n1n2": "Pairs",
    "probability_above": "Probability",
    "median_control": "Median, control",
    "median_vaccinated": "Median, vaccinated",
}
ROWS = {
    "part": {"fixed": "Fixed effects", "variation": "Variation", "sample": "Sample"},
    "affected": {"vaccinated_only": "only the vaccinated", "control_only": "only the control"},
}
"""The words for the rows of an index of that name."""


_SHARES = re.compile(
    r"(vpc|pcv|pf|arr|risk|coverage|power)(_.*)?|.*_(share|risk)(_.*)?|variance_change|(failure|no_interval)_rate(_mcse)?"
)
_QUANTITY = re.compile(r"([a-z0-9_]+?)(_adjusted)?(?:\[(.*)\])?", re.DOTALL)
_QUOTED_GROUP = re.compile(r"'(mf\[[^\]']*\])'")
_IN_TEXT = re.compile(
    r"(?<![\w'\"“-])(?:[a-z0-9]+(?:_[a-z0-9]+)+|vpc|pcv|auc|mor|mrr|mhr|pf|mf)(?:\[[^\]]*\])?(?![\w'\"=(])"
)


def is_share(name: str) -> bool:
    """Whether a quantity or a column is printed as a percentage."""
    return bool(_SHARES.fullmatch(name.partition("[")[0]))


def numbered_model(name: str) -> str:
    """``model_1``, as the command and the app call their models, as ``model 1``."""
    return re.sub(r"^model_(?=\d+\b)", "model ", name)


def quantity_name(name: str, labels: Labels | None = None) -> str:
    """``vpc_adjusted[a]`` as ``VPC (a), adjusted model``. A name that is not ours stays as it is."""
    found = _QUANTITY.fullmatch(name)
    if not found or found[1] not in _QUANTITIES:
        return name
    if found[1] == "probability_above" and found[3]:
        return f"Probability that the fraction exceeds {found[3]}"
    known = labels.variables if labels else {}
    which = ", ".join(known.get(each) or numbered_model(each) for each in (found[3] or "").split(", "))
    which = f" {which}" if found[1].endswith(("_time", "_exposure")) else f" ({which})"
    return _QUANTITIES[found[1]] + which * bool(found[3]) + ", adjusted model" * bool(found[2])


def spelled_out(text: str) -> str:
    """A sentence with words in the place of any quantity's identifier, and none that stands in brackets."""
    text = re.sub(r" \(`\w+`(, `\w+`)*\)", "", text)

    def words(found: re.Match[str]) -> str:
        name = quantity_name(found[0])
        if name == found[0] and (name := numbered_model(name)) == found[0]:
            return name
        starts = not found.start() or text[: found.start()].endswith(". ")
        if starts:
            return name[0].upper() + name[1:]
        return name if name[1].isupper() else name[0].lower() + name[1:]

    return _IN_TEXT.sub(words, _QUOTED_GROUP.sub(r"\1", text))


def column_name(name: str, labels: Labels | None = None) -> str:
    if name in _COLUMNS or (known := quantity_name(name, labels)) != name:
        return _COLUMNS.get(name) or known
    if name.endswith("_mcse"):
        return "Monte Carlo SE"
    return name.replace("_", " ").capitalize() if re.fullmatch("[a-z_]+", name) else name
