"""The kinds of study that the page offers."""

from dataclasses import dataclass

FIELDS = {
    "vaccinated_cases": "Cases among the vaccinated",
    "vaccinated_n": "Vaccinated subjects",
    "vaccinated_time": "Time at risk of the vaccinated",
    "control_cases": "Cases among the controls",
    "control_n": "Control subjects",
    "control_time": "Time at risk of the controls",
    "vaccinated_ill": "Vaccinated cases",
    "vaccinated_well": "Vaccinated controls",
    "unvaccinated_ill": "Unvaccinated cases",
    "unvaccinated_well": "Unvaccinated controls",
    "both": "Pairs in which both are cases",
    "control_only": "Pairs in which only the control is a case",
    "vaccinated_only": "Pairs in which only the vaccinated is a case",
    "neither": "Pairs with no case",
    "vaccinated_responses": "Responses of the vaccinated",
    "control_responses": "Responses of the controls",
    "control_worse": "Pairs in which the control is worse",
    "tied": "Tied pairs",
    "vaccinated_worse": "Pairs in which the vaccinated is worse",
}
ARMS = ("vaccinated", "control")
_RISKS = ("vaccinated_cases", "vaccinated_n", "control_cases", "control_n")
_RESPONSES = ("vaccinated_responses", "control_responses")
_SUPPORT, _BAYES = {"support": "Likelihood support"}, {"bayes": "Bayesian"}
_CONDITIONAL = {"exact": "Exact conditional", "mid-p": "Mid-p conditional"}
RESAMPLING = {"bootstrap": "Bootstrap", "bayes": "Bayesian bootstrap"}


@dataclass(frozen=True)
class Design:
    """A kind of study. `fields` take its typed numbers, and `grouping` is the term for its groups."""

    title: str
    methods: dict[str, str]
    fields: tuple[str, ...]
    grouping: str = ""


PF = {
    "prevented_fraction": Design(
        "PF: two independent arms",
        {
            "mn": "Miettinen-Nurminen score",
            "koopman": "Koopman score",
            "skew": "Score, corrected for skewness",
            "katz": "Katz log",
            "katz-half": "Katz log, adding a half",
            "exact": "Exact, two one-sided tests",
            "exact-two-sided": "Exact, two-sided",
            **_SUPPORT,
            **_BAYES,
        },
        _RISKS,
    ),
    "stratified_pf": Design(
        "PF: strata that hold both arms",
        {
            "skew": "Gart-Nam, corrected for skewness",
            "score": "Gart-Nam score",
            "mh": "Mantel-Haenszel",
            **_BAYES,
        },
        _RISKS,
        "{}",
    ),
    "clustered_pf": Design(
        "PF: clusters, each in one arm",
        {
            "tau": "Williams' weights (tau)",
            "phi": "Wedderburn's weights (phi)",
            "rao-scott": "Rao-Scott",
            "logistic": "Logistic, ignoring the clusters",
            **_BAYES,
        },
        _RISKS,
        "cluster({})",
    ),
    "incidence_pf": Design(
        "PF: cases and time at risk",
        {"score": "Score", **_CONDITIONAL, "mh": "Mantel-Haenszel", **_SUPPORT, **_BAYES},
        ("vaccinated_cases", "vaccinated_time", "control_cases", "control_time"),
        "{}",
    ),
    "survival_pf": Design(
        "PF: times to an event", {"wald": "Cox, Wald", "score": "Cox, score", **_BAYES}, (), "strata({})"
    ),
    "case_control_pf": Design(
        "PF: case-control or test-negative",
        {"mh": "Mantel-Haenszel (Woolf for one table)", **_CONDITIONAL, **_BAYES},
        ("vaccinated_ill", "vaccinated_well", "unvaccinated_ill", "unvaccinated_well"),
        "{}",
    ),
    "paired_pf": Design(
        "PF: matched pairs",
        {"wald": "Wald", "score": "Score", **_BAYES},
        ("both", "control_only", "vaccinated_only", "neither"),
        "pair({})",
    ),
}
MF = {
    "mitigated_fraction": Design("MF: subjects, alone or in clusters", RESAMPLING, _RESPONSES, "{}"),
    "paired_mf": Design(
        "MF: matched pairs",
        {"t": "Student's t", "normal": "Normal", **_BAYES},
        ("control_worse", "tied", "vaccinated_worse"),
        "{}",
    ),
    "hodges_lehmann": Design("MF with the Hodges-Lehmann shift", RESAMPLING, _RESPONSES),
}
DESIGNS = PF | MF
LISTED = ("stratified_pf", "clustered_pf")
MAY_LIST = ("incidence_pf", "case_control_pf")
COUNTED = ("prevented_fraction", *LISTED, "case_control_pf")
WITH_DIFFERENCE = ("prevented_fraction", *LISTED, "incidence_pf", "paired_pf")
WITH_DF = {
    "clustered_pf": ("tau", "phi", "rao-scott", "logistic"),
    "paired_pf": ("wald",),
    "survival_pf": ("wald",),
}
PLANS = {
    "sample_size_pf": "Sample size or power: PF",
    "sample_size_mf": "Sample size or power: MF",
}
PAIRED = ("paired_pf", "paired_mf")
RESAMPLED = ("mitigated_fraction", "hodges_lehmann")
RANKED = ("mitigated_fraction", "paired_mf")
