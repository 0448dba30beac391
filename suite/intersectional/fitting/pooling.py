"""Pooling the fits to several imputations into one.

Posterior draws and bootstrap replicates are mixed. A likelihood fit's estimates are averaged, and its errors
follow Rubin's (1987) rules: the mean variance within imputations, plus (1 + 1/m) times that between them.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError
from stratalens.core.estimands.fitted import Fitted
from stratalens.core.results.notes import Note, Notes, about
from stratalens.core.results.result import as_chains, as_samples
from stratalens.intersectional.fitting.settings import Inference, design_limits

MOST_POOLED = 20_000
"""No more draws or replicates than this are kept, over all imputations."""

_REMADE = {"refits", "noisy-limits"}
"""Notes that are about the pooled result, and are not taken over from the imputations."""


class Rubin(NamedTuple):
    """The total variance, its degrees of freedom, and the fraction of missing information."""

    variance: Floats
    df: Floats
    fmi: Floats

    @classmethod
    def of(cls, estimates: Floats, variances: Floats, df: Floats | float = np.inf) -> "Rubin":
        """Imputations are on the first axis, and `df` is that of complete data (Barnard and Rubin 1999)."""
        m = len(estimates)
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total = variances.mean(axis=0) + between
        with np.errstate(all="ignore"):
            share = np.where(total > 1e-24 * estimates[0] ** 2, between / total, np.nan)
            observed = (1 - 2 / (df + 3)) * df * (1 - share)
            pooled = 1 / (share**2 / (m - 1) + 1 / observed)
        return cls(total, np.where(np.isnan(pooled), df, pooled), share + 2 * (1 - share) / (pooled + 3))


def thinned(inference: Inference, copies: int) -> Inference:
    """With few enough draws or replicates for so many imputations to be kept together."""
    source = next((name for name in ("posterior", "bootstrap") if name in inference.groups), None)
    if source is None:
        return inference
    chains, draws = (inference.groups[source].sizes[name] for name in ("chain", "draw"))
    kept = np.arange(count := min(draws, max(MOST_POOLED // (copies * chains), 20))) * draws // count
    samples = (draws * np.arange(chains)[:, None] + kept).ravel()
    groups = {
        name: each.isel(draw=kept).assign_coords(draw=range(count)) if "draw" in each.dims else each
        for name, each in inference.groups.items()
    }
    models = {
        kind: replace(each, samples=each.samples.isel(sample=samples))
        for kind, each in inference.models.items()
    }
    return replace(inference, groups=groups, models=models)


def _joined(parts: Sequence[xr.Dataset], dimension: str) -> xr.Dataset:
    return xr.concat(parts, dimension, data_vars="all", coords="minimal", compat="override", join="exact")


def _with_between(errors: Sequence[xr.Dataset], points: xr.Dataset) -> xr.Dataset:
    """Columns of a square root of the total covariance, with those of independent noise still last."""
    m, local = len(errors), int(errors[0].attrs.get("local", 0))
    between = (points - points.mean("sample"))[list(errors[0])] * np.sqrt((1 + 1 / m) / (m - 1))
    shared = [each.isel(sample=slice(each.sizes["sample"] - local)) / np.sqrt(m) for each in errors]
    own = [each.isel(sample=slice(each.sizes["sample"] - local, None)) / np.sqrt(m) for each in errors]
    if local == 1:
        own = [(_joined(own, "sample") ** 2).sum("sample", keepdims=True) ** 0.5]
    pooled = _joined([*shared, between.drop_vars("df", errors="ignore"), *own], "sample")
    return pooled.assign_attrs(errors[0].attrs, local=sum(each.sizes["sample"] for each in own))


def _pooled_model(fits: Sequence[Fitted]) -> Fitted:
    first, m = fits[0], len(fits)
    if any(
        each.samples["term"].to_numpy().tolist() != first.samples["term"].to_numpy().tolist() for each in fits
    ):
        raise InputError(
            "A level of a covariate or a dimension is empty or aliased in some imputations and not in "
            "others, so their coefficients cannot be pooled.",
            "Merge the rarest levels.",
        )
    points = _joined([each.centre for each in fits], "sample")
    draws = [each.samples["coefficient"].to_numpy() for each in fits]
    variances = [
        (each**2).sum(axis=0) if first.source == "conditional" else each.var(axis=0, ddof=1) for each in draws
    ]
    if first.point is None:
        fmi = Rubin.of(points["coefficient"].to_numpy(), np.array(variances)).fmi
        return replace(
            first, samples=_joined([each.samples for each in fits], "sample").assign_coords(fmi=("term", fmi))
        )

    complete = np.min([each.centre["df"].to_numpy() for each in fits], axis=0)
    rules = Rubin.of(
        points["coefficient"].to_numpy(),
        np.array(variances),
        first.freedom if np.isfinite(first.freedom) else complete,
    )
    point = points.mean("sample", keepdims=True).assign_coords(df=("term", rules.df), fmi=("term", rules.fmi))
    if first.source == "conditional":
        samples = _with_between([each.samples for each in fits], points)
    else:
        # Mixing alone would leave out Rubin's allowance for there being only m imputations.
        parts, stretch = [each.samples.copy() for each in fits], np.sqrt((m + 1) / (m - 1)) - 1
        for name in (each for each in first.samples if str(each).startswith(("coefficient", "effect_"))):
            for part, own in zip(parts, points[name].to_numpy(), strict=True):
                part[name] = part[name] + stretch * (own - point[name].to_numpy())
        samples = _joined(parts, "sample")
    unconditional = [each.unconditional for each in fits if each.unconditional is not None]
    return Fitted(
        first.kind,
        first.source,
        point,
        samples,
        _with_between(unconditional, points) if unconditional else None,
    )


def _by_rubin(estimates: xr.Dataset, variances: xr.Dataset, df: float = np.inf) -> dict[Any, Rubin]:
    return {
        name: Rubin.of(estimates[name].to_numpy(), each.to_numpy(), df) for name, each in variances.items()
    }


def _like(estimate: xr.Dataset, values: Mapping[Any, Floats]) -> xr.Dataset:
    return xr.Dataset({name: estimate[name].copy(data=each) for name, each in values.items()})


def _pooled_tests(tests: xr.Dataset) -> xr.Dataset:
    """The χ² statistics of all imputations as one test: D₂ of Li, Meng, Raghunathan and Rubin (1991)."""
    chi2, df, m = tests["chi2"].to_numpy(), tests["df"].to_numpy().max(axis=0), tests.sizes["imputation"]
    increase = (1 + 1 / m) * np.sqrt(chi2).var(axis=0, ddof=1) + 1e-6
    with np.errstate(all="ignore"):
        ratio = np.maximum(chi2.mean(axis=0) / df - (m + 1) / (m - 1) * increase, 0) / (1 + increase)
        p_value = special.fdtrc(df, df ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, ratio)
    return _like(tests.isel(imputation=0), {"chi2": ratio * df, "df": df, "p_value": p_value})


def _pooled_groups(groups: Sequence[Mapping[str, xr.Dataset]], level: float) -> dict[str, xr.Dataset]:
    def every(name: str, dimension: str = "imputation") -> xr.Dataset:
        return _joined([each[name] for each in groups], dimension)

    estimates, m = every("estimate").drop_vars(["loglik", "loglik_adjusted"], errors="ignore"), len(groups)
    found, rules = {"estimate": (estimate := estimates.mean("imputation"))}, {}
    if "posterior" in groups[0]:
        for name in (each for each in groups[0] if "chain" in groups[0][each].dims):
            found[name] = every(name, "chain").assign_coords(chain=range(m * groups[0][name].sizes["chain"]))
        estimate.update(as_samples(found["posterior"]).median("sample"))
        worst = every("diagnostics")
        found["diagnostics"] = xr.where(
            worst["metric"] == "r_hat", worst.max("imputation"), worst.min("imputation")
        )
        draws = every("posterior")
        rules = _by_rubin(draws.mean(["chain", "draw"]), draws.var(["chain", "draw"], ddof=1))
    elif "bootstrap" in groups[0]:
        parts = [as_samples(each["bootstrap"]) for each in groups]
        found["bootstrap"] = as_chains(_joined(parts, "sample"))
        rules = _by_rubin(estimates, _joined([each.var("sample", ddof=1) for each in parts], "imputation"))
    elif "standard_error" in groups[0]:
        scheme = groups[0]["standard_error"].attrs
        rules = _by_rubin(estimates, every("standard_error") ** 2, scheme["freedom"])
        errors = _like(estimate, {name: np.sqrt(each.variance) for name, each in rules.items()})
        freedom = min(float(rules[name].df) for name in ("vpc", "pcv") if name in rules)
        found["standard_error"] = errors.assign_attrs(scheme, freedom=max(int(freedom), 1))
        found["interval"] = design_limits(estimate, found["standard_error"], level)
        # Each imputation's replicates are moved, so that the variance of them all is the total variance.
        shifts = (estimates - estimate) * np.sqrt((m + 1) / (m - 1) / scheme["mean_square_scale"]) + estimate
        parts = [as_samples(each["replicates"]) for each in groups]
        moved = [each - each.mean("sample") + shifts.isel(imputation=k) for k, each in enumerate(parts)]
        found["replicates"] = as_chains(_joined(moved, "sample"))
    if rules:
        found["missing_information"] = _like(estimate, {name: each.fmi for name, each in rules.items()})
    if "proportionality" in groups[0]:
        found["proportionality"] = _pooled_tests(every("proportionality"))
    return found


def _pooled_record(records: Sequence[Any], key: str = "") -> Any:
    """The worst of what each fit recorded, or the total of what it counted."""
    first = records[0]
    if isinstance(first, Mapping):
        return {name: _pooled_record([each[name] for each in records], name) for name in first}
    if isinstance(first, str):
        return next((each for each in records if each != "converged"), first)
    if isinstance(first, bool) or key in {
        "r_hat",
        "tune",
        "target_accept",
        "thin",
        "attempts",
        "iterations",
        "largest_gradient",
        "parameters",
    }:
        return max(records)
    return min(records) if key == "ess" else np.mean(records) if key == "loglik_ml" else sum(records)


def _kind_of(note: Note) -> str:
    """A note without its figures, or the list of what failed or moved."""
    opening = re.split("fit is doubtful|The prior matters", note.text)[0]
    return note.code + re.sub(r"[-−]?\d[\d,.]*", "", opening)


def merged_notes(by_imputation: Sequence[Sequence[str]]) -> Notes:
    """Each kind of note once. One that some lack, or whose figures differ, says where it is from."""
    kinds: dict[str, dict[int, Note]] = {}
    for number, notes in enumerate(by_imputation, start=1):
        for note in (each for each in map(Note.of, notes) if each.code not in _REMADE):
            if note.code == "prior-matters":
                remedy = "Fit one imputation by itself, and report the range that prior_sensitivity() gives."
                note = Note(note.code, note.text, remedy, note.severity)
            kinds.setdefault(_kind_of(note), {}).setdefault(number, note)
    found, m = Notes(), len(by_imputation)
    for notes_of_kind in kinds.values():
        (number, note), count = next(iter(notes_of_kind.items())), len(notes_of_kind)
        where = "every imputation" if count == m else f"{count} of {m} imputations"
        if len(set(notes_of_kind.values())) > 1:
            found.add(about(f"In {where}, as in number {number}", note))
        else:
            found.add(note if count == m else about(f"In {where}", note))
    return found


def _information_notes(groups: Mapping[str, xr.Dataset], last: Fitted, m: int) -> Notes:
    known = groups.get("missing_information", xr.Dataset())
    shares = {f"the {name.upper()}": float(known[name]) for name in ("vpc", "pcv") if name in known}
    shares["the coefficient that has most"] = float(np.nanmax((last.point or last.samples)["fmi"]))
    shares = {name: each for name, each in shares.items() if np.isfinite(each)}
    notes, how = Notes(), "mixing their draws" if last.point is None else "Rubin's rules"
    listed = ", ".join(f"{each:.2f} for {name}" for name, each in shares.items())
    notes.remark(
        "imputations-pooled",
        f"The {m:,} imputations were pooled by {how}. The fraction of missing information is {listed}. "
        "Sizes are means over the imputations.",
    )
    if (wanted := 100 * max(shares.values())) > 2 * m:
        notes.warn(
            "few-imputations",
            f"With so much information missing, {m:,} imputations are few: another set of them would move "
            "the estimates, and the intervals run narrow.",
            f"Use about {10 * int(np.ceil(wanted / 10))}, if you can make or get more.",
        )
    notes.remark(
        "imputation-model",
        "An imputation model that lacks the strata shrinks their interactions, and so raises the PCV.",
        "Impute with the strata as a random effect or as categories.",
    )
    return notes


def pool(inferences: Sequence[Inference], level: float) -> Inference:
    """One inference from that of each imputation. Its notes are only those on the pooling."""
    if len({tuple(each.groups) for each in inferences}) > 1:
        raise InputError(
            "Too many refits failed in some imputations for their intervals to be pooled.",
            "Use method='bayes', or a simpler model.",
        )
    models = {
        kind: _pooled_model([each.models[kind] for each in inferences]) for kind in inferences[0].models
    }
    groups = _pooled_groups([each.groups for each in inferences], level)
    notes = _information_notes(groups, list(models.values())[-1], len(inferences))
    record = _pooled_record([each.record for each in inferences])
    if refits := record.get("bootstrap"):
        notes.remark(
            "refits",
            f"Of {refits['replicates']:,} replicates in all imputations, {refits['failed']:,} failed to "
            "converge and are left out.",
        )
    return Inference(models, groups, record, notes)
