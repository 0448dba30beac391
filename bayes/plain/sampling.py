"""Sampling a plain model with `pymc.sample`. Only PyMC's public interface is used."""

import warnings
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr

from stratalens.bayes.diagnostics import Convergence
from stratalens.bayes.maihda import maihda_model
from stratalens.bayes.plain.model_data import ModelData
from stratalens.bayes.plain.variables import hyperparameters, to_parameters
from stratalens.bayes.posterior import NutsSettings, Posterior, sample_with_retries, thinned
from stratalens.bayes.priors import Priors
from stratalens.core.design.cells import Design
from stratalens.core.mixed.model import MixedModel
from stratalens.core.results.result import as_samples
from stratalens.core.running import Report, silent, spare_cores, stream

LEAST_TUNING = 1000
"""PyMC's own default. A plain model needs more tuning than the collapsed one."""


def sample_plain(
    design: Design,
    model: MixedModel,
    priors: Priors,
    draws: int,
    chains: int,
    seed: int,
    report: Report = silent,
) -> Posterior:
    """Draw from the posterior of one model, which must not be compressed."""
    data, rng = ModelData.of(design, model), stream(seed, sum(model.kind.encode()))
    plain = maihda_model(data, priors)
    # A Gaussian result draws its people's effects again when they are needed, and so stays small.
    unkept = ("z_", *["effect_person"] * model.family.is_gaussian)
    names = [
        each.name for each in (*plain.free_RVs, *plain.deterministics) if not each.name.startswith(unkept)
    ]

    found = sample_model(plain, names, model.kind, draws, chains, rng, report)
    return replace(
        found,
        parameters=to_parameters(data, found.parameters),
        hyperparameters=hyperparameters(data, found.parameters),
        record=found.record | {"priors": priors.describe(model)},
    )


def sample_model(
    model: pm.Model,
    names: list[str],
    kind: str,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    report: Report,
) -> Posterior:
    """Draws of the model's variables `names`, as they stand in it."""

    def sample(settings: NutsSettings, task: str) -> tuple[tuple[xr.Dataset, xr.DataTree], Convergence]:
        report(task, 0.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of divergences and R-hat, which the result's notes give
            tree = pm.sample(
                draws * settings.thin,
                tune=max(settings.tune, LEAST_TUNING),
                chains=chains,
                cores=min(chains, spare_cores()),
                target_accept=settings.target_accept,
                random_seed=int(rng.integers(2**31)),
                var_names=names,
                quiet=True,
                compute_convergence_checks=False,
                model=model,
            )
        kept = tree["posterior"].to_dataset()[names].isel(draw=slice(None, None, settings.thin))
        return (kept, tree), _convergence(kept, int(tree["sample_stats"]["diverging"].sum()))

    (kept, tree), record, notes = sample_with_retries(kind, sample)
    record |= {
        "tune": max(record["tune"], LEAST_TUNING),
        "library": str(tree["posterior"].attrs.get("inference_library", "pymc")),
    }
    statistics = {
        str(name): each.to_numpy()
        for name, each in tree["sample_stats"].items()
        if each.ndim == 2 and each.dtype.kind in "biuf"
    }
    return Posterior(as_samples(kept).drop_attrs(), {}, thinned(statistics, record["thin"]), record, notes)


def _convergence(posterior: xr.Dataset, divergences: int) -> Convergence:
    """Every variance parameter is checked, and of the coefficients and effects those that mix least well."""
    names = sorted(map(str, posterior), key=lambda name: name.startswith(("coefficient", "effect_")))
    columns = [posterior[name].to_numpy().reshape(*posterior[name].shape[:2], -1) for name in names]
    columns = [each[..., np.ptp(each, axis=(0, 1)) > 0] if each.shape[-1] > 1 else each for each in columns]
    effects = sum(name.startswith(("coefficient", "effect_")) for name in names)
    leading = sum(each.shape[-1] for each in columns[:-effects])
    return Convergence.of(np.concatenate(columns, axis=-1), leading, divergences)
