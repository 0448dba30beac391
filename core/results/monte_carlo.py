"""How much is chance in a posterior's draws: R-hat, effective sample size and Monte Carlo error.

The definitions are those of Vehtari et al. (2021), and the tests hold the figures to ArviZ's. ArviZ is not
called, because importing it takes longer than a small fit. Draws are shaped (quantities, chains, draws).
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats
from stratalens.core.errors import in_words
from stratalens.core.files.limits import MOST_DRAWS
from stratalens.core.results.intervals import quantiles
from stratalens.core.results.notes import Note, remark

ERROR_COLUMNS = ["mcse_lower", "mcse_upper"]

NOISY_LIMIT = 0.01
"""A share's limits are printed to a whole percentage point at the coarsest, so their error must be less."""


def _pooled(draws: Floats) -> Floats:
    return draws.reshape(len(draws), draws.shape[1] * draws.shape[2])


def _halves(draws: Floats) -> Floats:
    """Each chain as two, so that a drift shows as a disagreement."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Blom's scores of the ranks over all chains. Tied draws share their mean rank."""
    flat = _pooled(draws)
    order, count = np.argsort(flat), flat.shape[1]
    twice_rank = np.empty(flat.shape, dtype=np.int64)
    for own, places, ordered in zip(twice_rank, order, np.take_along_axis(flat, order, -1), strict=True):
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        own[places] = np.repeat(edges[:-1] + edges[1:] + 1, np.diff(edges))
    scores = special.ndtri((np.arange(2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    return scores[twice_rank].reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """W, the variance within chains, and var⁺, which adds that between them."""
    within, length = draws.var(axis=-1, ddof=1).mean(axis=-1), draws.shape[-1]
    return within, within * (length - 1) / length + draws.mean(axis=-1).var(axis=-1, ddof=1)


def r_hat(draws: Floats) -> Floats:
    """The larger of the rank-normalised split R-hats of the draws, and of their distances from the median."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    bulk, tail = (np.divide(*_variances(_normal_scores(each))[::-1]) for each in (halves, folded))
    return np.sqrt(np.fmax(bulk, tail))


def _effective_size(halves: Floats) -> Floats:
    """The draws over τ = −1 + 2ΣPₖ, where Pₖ = ρ₂ₖ + ρ₂ₖ₊₁ is Geyer's initial monotone sequence."""
    length, count = halves.shape[-1], halves.shape[1] * halves.shape[-1]
    spectrum = np.fft.rfft(halves - halves.mean(axis=-1, keepdims=True), 2 * length)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :length] / length
    within, total = _variances(halves)
    correlation = 1 - (within[:, None] - covariance) / np.where(total > 0, total, 1)[:, None]
    correlation[:, 0], most = 1, max((length - 3) // 2, 0)
    even = correlation[:, : 2 * most + 1 : 2]
    pairs = even + correlation[:, 1 : 2 * most + 2 : 2]
    end = np.argmax((pairs <= 0) | (np.arange(most + 1) == most), axis=1)[:, None]
    before = np.where(np.arange(most + 1) < end, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1)
    # The next even lag is added once, which steadies the estimate for chains that alternate.
    last = np.take_along_axis(np.where(pairs >= 0, even, np.maximum(even, 0)), end, 1)[:, 0]
    return np.where(total > 0, count / np.maximum(2 * before - 1 + last, 1 / np.log10(count)), count)


def bulk_ess(draws: Floats) -> Floats:
    return _effective_size(_normal_scores(_halves(draws)))


def quantile_ess(draws: Floats, probability: float) -> Floats:
    """The effective sample size for the share of draws below that quantile."""
    cut = quantiles(_pooled(draws).T, np.array([[probability]]))[0]
    return _effective_size(_halves(draws <= cut[:, None, None]).astype(float))


def limit_errors(draws: Floats, level: float) -> Floats:
    """The Monte Carlo standard errors of the equal-tailed limits: (2, quantities). NaN if a draw is.

    The share of the posterior below a sample quantile has a beta distribution. The error is half the
    distance between the draws that stand one standard deviation either side.
    """
    ordered, errors = np.sort(_pooled(draws)), []
    for probability in ((1 - level) / 2, (1 + level) / 2):
        size = quantile_ess(draws, probability)[:, None]
        shares = special.betaincinv(
            size * probability + 1, size * (1 - probability) + 1, special.ndtr([-1, 1])
        )
        places = np.clip(shares * ordered.shape[1] - 1, 0, ordered.shape[1] - 1)
        outwards = np.column_stack([np.floor(places[:, 0]), np.ceil(places[:, 1])]).astype(np.int64)
        with np.errstate(invalid="ignore"):
            errors.append(np.diff(np.take_along_axis(ordered, outwards, 1))[:, 0] / 2)
    return np.where(np.isnan(ordered[:, -1]), np.nan, errors)


def meaningful_decimals(row: Any, usual: int, factor: float = 1) -> list[int]:
    """The decimals for a summary's estimate and limits, times `factor`: the `usual`, less any that are noise.

    A digit is noise if the error is over 3 in its place, as two errors either way then cover all ten. The
    noisier limit decides for all three figures, but each keeps two digits if its own error allows.
    """
    errors = [0.0, *(factor * row.get(name, 0) for name in ERROR_COLUMNS)]
    sound = [max(math.floor(math.log10(3 / each)), 0) if 0 < each < np.inf else usual for each in errors]
    if min(sound) >= usual:
        return [usual] * 3
    sizes = (abs(factor * row[name]) for name in ("estimate", "lower", "upper"))
    two_digits = [1 - math.floor(math.log10(size)) if 0 < size < np.inf else 0 for size in sizes]
    return [max(min(sound), min(usual, *each)) for each in zip(sound, two_digits, strict=True)]


def noisy_limit_notes(shares: Mapping[str, Floats], level: float) -> list[Note]:
    """A note if the limits of a share, given in words with its (chains, draws), need more draws."""
    errors = {name: limit_errors(draws[None], level).max() for name, draws in shares.items()}
    if not (noisy := {name: error for name, error in errors.items() if NOISY_LIMIT < error < np.inf}):
        return []
    worst, (chains, draws) = max(noisy.values()), next(iter(shares.values())).shape
    needed = draws * (worst / (NOISY_LIMIT / 2)) ** 2
    unit = 10 ** (math.floor(math.log10(needed)) - 1)
    needed = math.ceil(needed / unit) * unit
    text = (
        f"A limit of {in_words(noisy)} has a Monte Carlo error of {'up to ' * (len(noisy) > 1)}"
        f"{100 * worst:.1f} percentage points, so another seed would print another figure."
    )
    if needed * chains > MOST_DRAWS:
        return [remark("noisy-limits", text, "Raise draws= to lessen that, and round the limit.")]
    return [remark("noisy-limits", text, f"For an error of half a point, pass draws={needed}.")]
