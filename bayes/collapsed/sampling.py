"""Sample one model's collapsed posterior, and recover its coefficients and effects from the draws."""

from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from stratalens.bayes.collapsed.conditional import eliminate_effects
from stratalens.bayes.collapsed.dispersion import expand_dispersion, noise_size
from stratalens.bayes.collapsed.hyperparameters import from_sampler
from stratalens.bayes.collapsed.nuts import Chains, run_nuts
from stratalens.bayes.collapsed.problem import Problem, prepare, scales_of
from stratalens.bayes.diagnostics import Convergence
from stratalens.bayes.posterior import (
    NutsSettings,
    Posterior,
    SamplerUnavailableError,
    relying_on,
    sample_with_retries,
    thinned,
)
from stratalens.bayes.priors import Priors
from stratalens.core.arrays import NUMPY, Floats, batches
from stratalens.core.labelled import dataset
from stratalens.core.mixed.elimination import Effects
from stratalens.core.mixed.model import MixedModel
from stratalens.core.mixed.modes import unpack
from stratalens.core.mixed.parameters import Labelled, label_effects, label_variances
from stratalens.core.running import Report, one_thread, run_all, silent, spare_cores, stream

_COMPILING = "Compiling (a few seconds, only once)"


def sample_posterior(
    model: MixedModel, priors: Priors, draws: int, chains: int, seed: int, report: Report = silent
) -> Posterior:
    """Draw from the posterior of one model."""
    with relying_on("llvmlite"):
        from stratalens.bayes.collapsed.compiled import log_density
    rng = stream(seed, sum(model.kind.encode()))
    with one_thread():
        problem = prepare(model, priors)
        start, leading = problem.start, int(problem.data["ends"][-1])
        announce = partial(report, _COMPILING, 0.0)
        densities = [log_density(problem, announce) for _ in range(min(chains, spare_cores()))]

        def sample(settings: NutsSettings, task: str) -> tuple[Chains, Convergence]:
            run = run_nuts(
                densities,
                start,
                draws=draws,
                seeds=rng.integers(2**63, size=chains).tolist(),
                settings=settings,
                advance=lambda share: report(task, share),
            )
            run.positions[..., :leading] = from_sampler(run.positions[..., :leading], problem.data, NUMPY)
            return run, Convergence.of(run.positions, leading, int(run.statistics["diverging"].sum()))

        run, record, notes = sample_with_retries(model.kind, sample, near_normal=problem.is_near_normal)
        positions = run.positions.reshape(chains * draws, -1)
        parameters = expand(problem, positions, rng)
    record["priors"] = priors.describe(model)
    statistics = thinned(run.statistics, record["thin"])
    return Posterior(parameters, split_position(problem, positions)[0], statistics, record, notes)


def compile_beforehand(model: MixedModel, priors: Priors, report: Report) -> None:
    """Put a model's code in the cache, where other processes find it."""
    with suppress(SamplerUnavailableError):  # which the fit itself then deals with
        with relying_on("llvmlite"):
            from stratalens.bayes.collapsed.compiled import log_density
        log_density(prepare(model, priors), partial(report, _COMPILING, 0.0))


def split_position(problem: Problem, positions: Floats) -> tuple[dict[str, Floats], Floats]:
    """The hyperparameters in their own units, and the noise that follows them."""
    *free, noise = np.split(positions, problem.data["ends"], axis=1)
    values = {each.name: each.constrain(x) for each, x in zip(problem.hyperparameters, free, strict=True)}
    return values, noise


def expand(problem: Problem, positions: Floats, rng: np.random.Generator) -> xr.Dataset:
    """The parameters at unconstrained positions. A Gaussian model's effects are drawn here, exactly."""
    data = problem.data
    cost = data["border"].size + sum(each.size for name, each in data.items() if name.startswith("panel"))
    parts = batches(len(positions), cost, budget=500_000)
    streams = rng.spawn(len(parts))
    first = _expand_batch(problem, positions[parts[0]], streams[0])
    whole = {
        name: (dims, np.empty((len(positions), *each.shape[1:]))) for name, (dims, each) in first.items()
    }

    def fill(part: slice, own: np.random.Generator) -> None:
        """Batches go straight to their places, as with many strata a second copy would be large."""
        found = _expand_batch(problem, positions[part], own) if part.start else first
        for name, (_, each) in found.items():
            whole[name][1][part] = each

    run_all(fill, list(zip(parts, streams, strict=True)), None, threads=True)
    return dataset(whole, problem.model.coordinates)


def _expand_batch(problem: Problem, positions: Floats, rng: np.random.Generator) -> Labelled:
    model, (values, noise) = problem.model, split_position(problem, positions)
    given = scales_of(problem.shape, problem.data, values, NUMPY)
    if model.family.is_gaussian:
        noise = rng.standard_normal((len(noise), problem.n_noise)) * given.sigma[:, None]
    by_term = unpack(model, noise[:, None], problem.drawn_terms)
    effects = eliminate_effects(problem.shape, problem.data, given, by_term, NUMPY).actual
    border = effects.border + np.pad(problem.prior_mean, (model.n_random_border, 0))
    roots = [*given.roots, *([[given.sds[:, k]]] for k in range(len(model.nested), len(model.terms)))]
    found, extra = label_effects(model, Effects(effects.nested, border)), given.extra
    if count := noise_size(model.family, problem.data):
        extra, of_sds = expand_dispersion(problem.data, extra, noise[:, -count:], model.scale)
        found |= of_sds
    return found | label_variances(model, roots, extra)
