"""What is measured, against whom, and the ratio that we aim for."""

from dataclasses import dataclass
from typing import Any, NamedTuple


class Peer(NamedTuple):
    """Another package, and how it is run. `target` is the least ratio of its time to ours."""

    package: str
    target: float | None = None
    sampler: str = "pymc"
    counts: bool = False
    reuse: bool = False
    replicates: int = 0

    @property
    def label(self) -> str:
        ways = {"nutpie": self.sampler == "nutpie", "on counts": self.counts, "compiled before": self.reuse}
        return ", ".join([self.package, *(way for way, holds in ways.items() if holds)])


@dataclass(frozen=True)
class Job:
    """A null and an adjusted model, with their VPC and PCV.

    With `per_ess`, ratios are of ESS a second. `cold` is the least ratio to bambi with empty caches on both
    sides, and `first` the most time with empty caches, as a multiple of bambi's on the health data.
    """

    title: str
    task: str
    model: dict[str, Any]
    peers: list[Peer]
    replicates: int = 0
    per_ess: bool = False
    cold: float | None = None
    first: float | None = None


@dataclass(frozen=True)
class Growth:
    """One analysis at two sizes. The larger may take `most` times as long, or `frames` times its data."""

    title: str
    design: dict[str, Any]
    options: dict[str, Any]
    sizes: dict[str, tuple[Any, Any]]
    most: float
    frames: float | None = None
    covariate: bool = False


def _model(file: str, outcome: str, dimensions: str, *covariates: str, **options: str) -> dict[str, Any]:
    parts = {"file": file, "outcome": outcome, "dimensions": dimensions.split(), "covariates": covariates}
    return parts | {"family": "gaussian"} | options


HEALTH = _model("health.csv", "BMI", "Gender Race Education", "Age")
OBESE = HEALTH | {"outcome": "obese", "family": "binomial"}
GAUSSIAN = _model("tutorial.csv", "HbA1c", "sex race education income age")
BINARY = GAUSSIAN | {"outcome": "diabetic", "family": "binomial"}
LONG = _model("long.csv", "wellbeing", "gender ethnicity education", "wave", id="id", time="wave")
CONTEXT = _model("country.csv", "math", "gender ses", context="country")
NUTPIE = Peer("bambi", sampler="nutpie")

JOBS = {
    "health": Job(
        "posterior, health",
        "posterior",
        HEALTH,
        [Peer("bambi", 10), NUTPIE, Peer("brms", 20), Peer("brms", reuse=True)],
        cold=3,
    ),
    "binary-health": Job("posterior, binary health", "posterior", OBESE, [Peer("bambi")], cold=3),
    "gaussian": Job("posterior, tutorial", "posterior", GAUSSIAN, [Peer("bambi", 20), NUTPIE]),
    "binary": Job(
        "posterior, binary tutorial",
        "posterior",
        BINARY,
        [Peer("bambi", 20), Peer("bambi", 1, counts=True), NUTPIE._replace(counts=True)],
    ),
    "covariate": Job(
        "posterior, binary tutorial with a covariate",
        "posterior",
        BINARY | {"covariates": ["x"]},
        [Peer("bambi", 10), NUTPIE],
    ),
    "long": Job("posterior, growth curves", "posterior", LONG, [Peer("brms", 10)], per_ess=True, first=1),
    "health-bootstrap": Job(
        "REML replicate, health",
        "likelihood",
        HEALTH,
        [Peer("lme4", 100, replicates=600), Peer("mixedlm", 50, replicates=1000)],
        replicates=2000,
    ),
    "gaussian-bootstrap": Job(
        "REML replicate, tutorial",
        "likelihood",
        GAUSSIAN,
        [Peer("lme4", 500, replicates=80), Peer("mixedlm", 50, replicates=200)],
        replicates=2000,
    ),
    "binary-ml": Job(
        "ML fit, binary tutorial", "likelihood", BINARY, [Peer("lme4", 200), Peer("lme4", 5, counts=True)]
    ),
    "binary-bootstrap": Job(
        "ML replicate, binary tutorial",
        "likelihood",
        BINARY,
        [Peer("lme4", 20, counts=True, replicates=40)],
        replicates=1000,
    ),
    "long-reml": Job("REML fit, growth curves", "likelihood", LONG, [Peer("lme4", 1)]),
    "context-reml": Job("REML fit, with a context", "likelihood", CONTEXT, [Peer("lme4", 3)]),
}

# What each of these adds on its first run, after the Gaussian model of the health data has been compiled.
FURTHER = {
    "logit": OBESE,
    "probit": OBESE | {"link": "probit"},
    "negative binomial": HEALTH | {"outcome": "points", "family": "negbinomial"},
    "ordinal": HEALTH | {"outcome": "band", "family": "ordinal"},
    "a half-normal prior": HEALTH | {"priors": {"sd": "HalfNormal(sigma=3)"}},
}
MOST_ADDED = 0.2

SURVEY = {"n": 100_000, "dimensions": {"a": 2, "b": 3, "c": 4, "d": 4, "e": 4}}
YES_NO = SURVEY | {"family": "binomial"}
PANEL = {"vpc": 0.2, "waves": 5}
BOOTSTRAP = {"method": "reml", "bootstrap": 1000}
STRATA = {"dimensions": (dict.fromkeys("abc", 10), dict.fromkeys("abcd", 10))}

GROWTH = {
    "rows": [
        Growth("posterior, 10⁴ → 10⁶ rows", SURVEY, {}, {"n": (10**4, 10**6)}, 2),
        Growth("binary posterior, 10⁴ → 10⁶ rows", YES_NO, {}, {"n": (10**4, 10**6)}, 2),
        Growth("posterior, 10⁶ → 10⁷ rows", SURVEY, {}, {"n": (10**6, 10**7)}, 10, frames=3),
        Growth("binary posterior, 10⁶ → 10⁷ rows", YES_NO, {}, {"n": (10**6, 10**7)}, 10, frames=3),
        Growth(
            "posterior with a covariate, 10⁶ → 10⁷ rows",
            SURVEY,
            {},
            {"n": (10**6, 10**7)},
            10,
            4,
            covariate=True,
        ),
    ],
    "strata": [
        Growth("posterior, 1,000 → 10,000 strata", SURVEY, {}, STRATA, 10),
        # NUTS needs d^(1/4) times the steps in d dimensions, and each step costs d.
        Growth("binary posterior, 1,000 → 10,000 strata", YES_NO, {}, STRATA, round(10**1.25)),
        Growth("REML bootstrap, 1,000 → 10,000 strata", SURVEY, BOOTSTRAP, STRATA, 10),
    ],
    "people": [
        Growth("growth posterior, 5,000 → 50,000 people", PANEL, {}, {"n": (5000, 50_000)}, 10),
        Growth("growth REML, 5,000 → 50,000 people", PANEL, {"method": "reml"}, {"n": (5000, 50_000)}, 10),
    ],
    "replicates": [
        Growth(
            "REML bootstrap, 1,000 → 10,000 replicates", SURVEY, BOOTSTRAP, {"bootstrap": (1000, 10**4)}, 10
        )
    ],
}

# Each command, and the libraries that it cannot do without.
STARTS = {
    "--help": "cyclopts, cyclopts.help, rich.console, rich.markdown, rich.table",
    "pf --vaccinated 4/24 --control 12/28": "cyclopts, rich.console, rich.table, scipy.optimize, xarray",
}
SLOWEST_START = 1.5
