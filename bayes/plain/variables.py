"""Convert the variables of a plain PyMC model to the parameters that every engine returns, and back."""

import numpy as np
import xarray as xr

from stratalens.bayes.plain.distributions import CoefficientPrior
from stratalens.bayes.plain.model_data import ModelData
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import Floats
from stratalens.core.families.unequal_gaussian import UnequalGaussian
from stratalens.core.mixed.parameters import MATRIX, Labelled, join_samples

_OF_DISPERSION = ("sd_dispersion", "dispersion_main", "log_sigma", "sd_within")


def to_parameters(data: ModelData, drawn: xr.Dataset) -> xr.Dataset:
    """From draws of the model's variables along ``sample``."""
    model, components, count = data.model, data.basis.shape[1], drawn.sizes["sample"]
    values = {str(name): each.to_numpy() for name, each in drawn.items()}
    found: Labelled = {"coefficient": (("sample", "term"), values["coefficient"])}

    def padded(values: Floats, axis: int) -> Floats:
        """With zeros for the slopes that the strata may lack."""
        return np.pad(values, [(0, (components - size) * (k == axis)) for k, size in enumerate(values.shape)])

    for group in [name for name in ("stratum", "person") if f"sd_{name}" in values]:
        sds = padded(values[f"sd_{group}"].reshape(count, -1, 1), 1)
        root = sds * values.get(f"correlation_cholesky_{group}", 1.0)
        found[f"cov_{group}"] = MATRIX, root @ root.mT
        if f"effect_{group}" in values:
            effects = padded(values[f"effect_{group}"].reshape(count, len(data.coords[group]), -1), 2)
            found[f"effect_{group}"] = ("sample", group, "component"), effects
    for role in data.crossed:
        names = [term.name for term in model.terms if term.role == role]
        found[f"var_{role}"] = ("sample", role), drawn[f"sd_{role}"].sel({role: names}).to_numpy() ** 2
        found[f"effect_{role}"] = ("sample", f"{role}_level"), values[f"effect_{role}"]
    if "effect_main" in values:
        b = padded(values["effect_main"].reshape(count, model.contrasts.shape[1], -1).mT, 1)
        found["additive"] = ("sample", "component", "main_contrast"), b
        found["cov_additive"] = MATRIX, b @ b.mT
    if "sd_within" in values:
        found |= {name: (tuple(map(str, drawn[name].dims)), values[name]) for name in _OF_DISPERSION}
        sigma = np.sqrt(model.family.level_one_variance(values["sd_within"], None))
        found["extra"] = ("sample", "family_parameter"), sigma[:, None]
    elif model.family.extra_prior in values:
        found["extra"] = ("sample", "family_parameter"), values[model.family.extra_prior].reshape(count, -1)
    return join_samples(model, [found])


def hyperparameters(data: ModelData, drawn: xr.Dataset) -> dict[str, Floats]:
    """The SDs and shares, in the order of `list_hyperparameters`: (sample, entry)."""
    sds = []
    for term in data.model.terms:
        own = drawn["sd_total" if term.role == "stratum" and data.kind == "joint" else f"sd_{term.role}"]
        own = own.sel({term.role: term.name}) if term.role in data.crossed else own
        sds.append(own.to_numpy().reshape(len(own), -1))
    found = {
        "sd": np.hstack([each[:, :1] for each in sds]),
        "sd_slope": np.hstack([each[:, 1:] for each in sds]),
    }
    if "additive_share" in drawn:
        found["phi"] = drawn["additive_share"].to_numpy().reshape(len(sds[0]), -1)
    return found


def to_variables(data: ModelData, priors: Priors, parameters: xr.Dataset) -> dict[str, Floats]:
    """The inverse of `to_parameters`, for any model but the joint one. Each array starts with ``sample``."""
    model, prior = data.model, CoefficientPrior.of(data.model, priors)
    found = {"coefficient": parameters["coefficient"].to_numpy()}
    gamma = np.linalg.solve(model.to_raw, found["coefficient"].T).T
    if prior.free.size:
        found["coefficient_standardised"] = (gamma - prior.origin) @ prior.free / model.scale
    found |= dict(zip(prior.stated, prior.combinations @ gamma.T, strict=True))
    for group in [name for name in ("stratum", "person") if f"cov_{name}" in parameters]:
        varying = slice(None if data.has_slopes_in(group) else 1)
        root = np.linalg.cholesky(parameters[f"cov_{group}"].to_numpy()[:, varying, varying])
        effects = parameters[f"effect_{group}"].to_numpy()[..., varying]
        sd = np.linalg.norm(root, axis=-1)
        own = {f"sd_{group}": sd, f"z_{group}": effects @ np.linalg.inv(root).mT, f"effect_{group}": effects}
        if data.has_slopes_in(group):
            found |= own | {f"sd_{group}_intercept": sd[:, 0], f"sd_{group}_slope": sd[:, 1:]}
            found[f"correlation_cholesky_{group}"] = root / sd[..., None]
        else:
            found |= {name: each[..., 0] for name, each in own.items()}
    for role, terms in data.crossed.items():
        sd = np.sqrt(parameters[f"var_{role}"].sel({role: data.coords[role]}).to_numpy())
        effects = parameters[f"effect_{role}"].to_numpy()
        found |= {f"sd_{role}": sd, f"z_{role}": effects / sd[:, terms.owner], f"effect_{role}": effects}
    if isinstance(family := model.family, UnequalGaussian):
        found |= {name: parameters[name].to_numpy() for name in _OF_DISPERSION}
        omega, b = found["sd_dispersion"], found["dispersion_main"]
        found["z_dispersion_main"] = b * np.sqrt(b.shape[1]) / omega[:, :1]
        if family.by_stratum:
            additive = np.column_stack([b, found["log_sigma"]]) @ family.columns
            found["z_dispersion"] = (np.log(found["sd_within"]) - additive) / omega[:, 1:]
    elif "extra" in parameters:
        extra = parameters["extra"].to_numpy()
        found[family.extra_prior] = extra if family.is_ordinal or family.is_survival else extra[:, 0]
    return found
