"""How models were fitted and how the fits went: sentences for the methods, and tables of diagnostics."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from stratalens.core.errors import in_words, plural
from stratalens.core.output.references import cite
from stratalens.core.output.tables.captions import captioned
from stratalens.core.output.view import View

type Records = Mapping[str, Mapping[str, Any]]
"""What the sampler or the optimiser recorded, by model."""

_SAMPLER = {
    "r_hat": "r_hat",
    "ess": "Lowest ESS",
    "divergences": "divergences",
    "tune": "Tuning steps",
    "target_accept": "Target acceptance",
    "thin": "thinning",
    "attempts": "attempts",
}
_PRIORS = {
    "sd": "SDs of random effects",
    "sigma": "residual SD",
    "sd_slope": "SDs of random slopes",
    "correlation": "correlations",
    "additive_share": "additive share",
    "vaccine": "log odds ratio",
    "theta": "θ",
    "baseline_ratio": "ratios of the baseline hazard to that in the first interval",
    "sd_dispersion": "SDs of the effects on the log residual SD",
    "log_sigma": "mean log residual SD",
}
_LAWS = {"HalfStudentT": "half-Student-t", "StudentT": "Student-t", "HalfCauchy": "half-Cauchy"}
_LAWS |= {name: name for name in ("Cauchy", "Dirichlet", "Laplace", "LKJ")}
_SYMBOLS = {"mu": "μ", "sigma": "σ", "nu": "ν", "alpha": "α", "beta": "β", "eta": "η", "lam": "λ"}


def level_of(view: View) -> str:
    return f"{view.level * 100:.4g}%"


def posterior_summaries(view: View) -> str:
    return f"Estimates are posterior medians, with {level_of(view)} equal-tailed credible intervals."


def prior_in_words(prior: str) -> str:
    """``HalfStudentT(nu=3, sigma=2)`` as "half-Student-t with ν = 3 and σ = 2"."""

    def words(found: re.Match[str]) -> str:
        name = _LAWS.get(found[1]) or re.sub(r"(?<=[a-z])(?=[A-Z])", "-", found[1]).lower()
        pairs = [each.partition("=") for each in found[2].split(", ")]
        given = [f"{_SYMBOLS.get(key, key)} = {value}" if value else key for key, _, value in pairs if key]
        return f"{name} with {in_words(given)}".replace("= -", "= −") if given else name

    return re.sub(r"([A-Z]\w+)\(([^()]*)\)", words, prior)


def _priors(records: Records) -> dict[tuple[str, str], list[str]]:
    """The models that use each parameter's prior."""
    users: dict[tuple[str, str], list[str]] = {}
    for model, record in records.items():
        for key, prior in record["priors"].items():
            users.setdefault((_PRIORS.get(key, key), prior_in_words(prior)), []).append(model)
    return users


def prior_sentence(records: Records, lead: str = "The") -> str:
    return f"{lead} priors were: {'; '.join(f'{key}, {prior}' for key, prior in _priors(records))}."


def prior_table(records: Records) -> pd.DataFrame:
    users = _priors(records)
    table = pd.DataFrame(
        {"prior": [prior for _, prior in users], "models": [", ".join(each) for each in users.values()]},
        pd.Index([key for key, _ in users], name="parameter"),
    )
    return captioned(table if len(records) > 1 else table[["prior"]], "Priors")


def sampler_sentence(view: View, records: Records) -> str:
    details, library = view.details, next(iter(records.values())).get("library")
    how = {
        None: "in collapsed form (effects integrated out or reparameterised) by nutpie's",
        "pymc": "as written, by PyMC's",
    }.get(library, f"as written, by {library}'s")
    return (
        f"{'Each' if len(records) > 1 else 'The'} model was written in PyMC {cite('Abril-Pla et al. 2023')} "
        f"and sampled {how} No-U-Turn sampler {cite('Hoffman and Gelman 2014')}, keeping "
        f"{details['draws']:,} draws from each of {plural(details['chains'], 'chain')}."
    )


def convergence_sentence(records: Iterable[Mapping[str, Any]]) -> str:
    worst = pd.DataFrame(list(records))
    divergences = int(worst["divergences"].sum())
    return (
        f"Among the parameters that were monitored, the highest R-hat was {worst['r_hat'].max():.3f} and the "
        f"lowest effective sample size {worst['ess'].min():,.0f} {cite('Vehtari et al. 2021')}, with "
        f"{plural(divergences, 'divergent transition') if divergences else 'no divergent transition'}."
    )


def sampling(view: View, records: Records) -> list[str]:
    """The sentences on NUTS, its priors and its convergence."""
    convergence = convergence_sentence(records.values())
    return [sampler_sentence(view, records), prior_sentence(records), convergence, posterior_summaries(view)]


def sampler_tables(records: Records) -> list[pd.DataFrame]:
    table = pd.DataFrame(list(records.values()), pd.Index(list(records), name="model"))[list(_SAMPLER)]
    note = (
        "The worst R-hat and effective sample size (ESS) among the variance parameters and the sampled "
        "effects that mixed least well. A sound fit has an R-hat of at most 1.01, an ESS of at least 400 and "
        "no divergence."
    )
    table["ess"] = table["ess"].round()
    return [
        captioned(table.rename(columns=_SAMPLER), "Convergence of the sampler", note),
        prior_table(records),
    ]


def optimiser_table(records: Records) -> pd.DataFrame:
    table = pd.DataFrame(list(records.values()), pd.Index(list(records), name="model"))
    table["largest_gradient"] = table["largest_gradient"].map("{:.1e}".format)
    note = "A singular fit has converged to a variance of 0 or a correlation of ±1."
    return captioned(
        table[["ending", "iterations", "largest_gradient", "singular"]], "How the optimiser ended", note
    )


def refit_table(record: Mapping[str, Any]) -> pd.DataFrame:
    counts = {"Replicates": record["replicates"], "Failed, and left out": record["failed"]} | {
        f"Singular in the {model} model, and kept": count for model, count in record["singular"].items()
    }
    table = pd.DataFrame({"number": counts}).rename_axis("refits")
    return captioned(table, f"Refits for the intervals: {record['scheme']}")


def replicate_tables(view: View) -> list[pd.DataFrame]:
    """How many draws or replicates stand behind each interval, for results that fit no model."""
    if (draws := view.draws()).empty:
        return []
    table = pd.DataFrame({"drawn": len(draws), "defined": draws.count(), "distinct_values": draws.nunique()})
    table.attrs["own_names"] = view.summary_table().attrs.get("own_names")
    if view.source == "posterior":
        return [
            captioned(table, "Posterior draws", "They are independent, so there is no convergence to check.")
        ]
    return [captioned(table, "Bootstrap replicates", "With few distinct values, the limits move in steps.")]
