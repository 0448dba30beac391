"""A trial's plain hierarchical model by `pymc.sample`, for where the collapsed sampler cannot run."""

from dataclasses import replace

import xarray as xr

from stratalens.bayes.plain.sampling import sample_model
from stratalens.bayes.posterior import Posterior
from stratalens.bayes.vaccine import models
from stratalens.bayes.vaccine.hazards import HazardCells
from stratalens.bayes.vaccine.mixed import stratum_order
from stratalens.core.arrays import Floats
from stratalens.core.mixed.parameters import MATRIX
from stratalens.core.running import Report, stream


def sample_frailty(
    cells: HazardCells, given: models.Given, draws: int, chains: int, seed: int, report: Report
) -> Posterior:
    """The coefficients and the clusters' variance, under the names of the mixed model's."""
    names = ["sd_frailty", "coefficient"]
    found = sample_model(
        models.hazards(cells, given, clustered=True),
        names,
        "hierarchical",
        draws,
        chains,
        stream(seed, 1),
        report,
    )
    variance = found.parameters["sd_frailty"].to_numpy()[:, None, None] ** 2
    return replace(found, parameters=found.parameters.assign(cov_stratum=(MATRIX, variance)))


def sample_trial(
    stratified: bool,
    vaccinated: Floats,
    control: Floats,
    given: models.Given,
    draws: int,
    chains: int,
    seed: int,
    report: Report,
) -> Posterior:
    """Those parameters that the risks are made from, under the names of the mixed model's."""
    if stratified:
        order, names = stratum_order(vaccinated, control), ["sd_effect", "sd_baseline", "z_stratum", "z_arm"]
        model = models.stratified(vaccinated[order], control[order], list(map(str, order)), given)
    else:
        labels, names = list(map(str, range(len(vaccinated) + len(control)))), ["sd_cluster"]
        model = models.clustered(vaccinated, control, labels, given)
    found = sample_model(
        model, [*names, "coefficient"], "hierarchical", draws, chains, stream(seed, 1), report
    )
    drawn, sd = found.parameters, found.parameters[names[0]].to_numpy()[:, None, None]
    parameters = xr.Dataset({"coefficient": drawn["coefficient"], "cov_stratum": (MATRIX, sd**2)})
    if stratified:
        parameters["effect_stratum"] = (sd * drawn["z_arm"]).variable
        parameters["effect_context"] = drawn["sd_baseline"] * drawn["z_stratum"]
    return replace(found, parameters=parameters)
