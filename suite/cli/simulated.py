"""The ``simulate`` commands, which write data with a known truth to a file."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cyclopts import App, Parameter

from stratalens.cli.options import Flag
from stratalens.core.errors import InputError, listing, plural

if TYPE_CHECKING:
    import pandas as pd

simulate = App(name="simulate", help="Write random tables, surveys or trials with a known truth to a file.")
_FLAT = (".csv", ".tsv", ".parquet")


@Parameter(name="*", group="Output")
@dataclass(frozen=True, kw_only=True)
class Writing:
    """How to draw and write.

    Parameters
    ----------
    seed
        Fixes the data. Without it, a fresh one is chosen and printed.
    overwrite
        Replace the file if it exists.
    """

    seed: int | None = None
    overwrite: Flag = False

    def check(self, file: Path, suffixes: Sequence[str] = _FLAT) -> None:
        from stratalens.core.results.storage import check_writable

        if file.suffix.lower() not in suffixes:
            raise InputError(f"The name {str(file)!r} must end in one of {listing(suffixes)}.")
        if check_writable(file).exists() and not self.overwrite:
            raise InputError(f"{str(file)!r} exists.", "Choose another name, or pass --overwrite.")

    def write(self, file: Path, data: Any, size: str, facts: dict[str, Any]) -> None:
        from stratalens.core.results.storage import replacing
        from stratalens.core.running import printable

        suffix = file.suffix.lower()
        with replacing(file) as temporary:
            if suffix == ".nc":
                data.to_netcdf(temporary, engine="h5netcdf")
            elif suffix == ".parquet":
                data.to_parquet(temporary, index=False)
            else:
                data.to_csv(temporary, index=False, sep="\t" if suffix == ".tsv" else ",")
            # The name may have been taken while the data were being drawn.
            self.check(file, [suffix])
        for name, value in facts.items():
            print(printable(f"{name}: {f'{value:.10g}' if isinstance(value, float) else value}"))
        lost = " It cannot hold the truth or the seed; a .parquet file can." if suffix in _FLAT[:2] else ""
        print(printable(f"Wrote {size} to {file}.{lost}"), file=sys.stderr)

    def draw_and_write(self, file: Path, generate: "Callable[..., pd.DataFrame]", **options: Any) -> None:
        from stratalens.core.running import choose_seed

        self.check(file)
        seed = choose_seed(self.seed)
        data = generate(seed=seed, **{name: value for name, value in options.items() if value is not None})
        data.attrs["seed"] = seed
        facts = data.attrs["truth"] | {"formula": data.attrs["formula"], "seed": seed}
        self.write(file, data, plural(len(data), "row"), facts)


def _number(option: str, text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise InputError(f"{option} holds {text!r}, which is not a number.", "Put commas between numbers.")


def _rows(option: str, text: str) -> list[list[Any]]:
    return [[_number(option, each) for each in row.split(",")] for row in text.split(";")]


def _values(option: str, text: str | None, key: Callable[[str], Any] = str.strip) -> Any:
    """``3`` as a number, ``3,4`` as a list, and ``a=3,b=4`` as a dict."""
    if text is None:
        return None
    if "=" not in text:
        values = [_number(option, each) for each in text.split(",")]
        return values if len(values) > 1 else values[0]
    pairs = [each.partition("=") for each in text.split(",")]
    named = {key(name): _number(option, value) for name, _, value in pairs}
    if len(named) < len(pairs):
        raise InputError(f"{option} gives a name twice in {text!r}.")
    return named


@simulate.command
def table(
    file: Path,
    *,
    p: list[str],
    n: str | None = None,
    clusters: str | None = None,
    cluster_sizes: str | None = None,
    empty: Flag = False,
    icc: str = "0",
    plan: str = "multinomial",
    draws: int = 1,
    keep: list[str] | None = None,
    writing: Writing = Writing(),
) -> None:
    """Write contingency tables, with or without clusters.

    Parameters
    ----------
    file
        A .csv, .tsv or .parquet file gets a row for each cell of each table; a .nc file gets the Dataset.
    p
        The probabilities, row by row: "0.7,0.1;0.1,0.1". Repeat the option for each centre.
    n
        The total, or that of each fixed row, column or centre: 100,80.
    clusters
        The number of clusters, or that of each centre, fixed row or column.
    cluster_sizes
        In place of --n and --clusters: "4,4,6", or "4,4;5,3" by centre, fixed row or column.
    empty
        Allow empty clusters.
    icc
        The intraclass correlation, or its value from each cluster size up: 2=0.4,5=0.2.
    plan
        multinomial, rows, columns, centres or poisson.
    draws
        The number of tables.
    keep
        records, cluster_size, g_t or g_tilde. A .nc file adds any of them; another holds one, in place of
        the counts.
    """
    import numpy as np

    from stratalens import simulate as simulation

    writing.check(file, (*_FLAT, ".nc"))
    flat, kept = file.suffix.lower() != ".nc", keep or []
    if flat and len(kept) > 1:
        raise InputError("This format holds one output.", "Give one --keep, or a name that ends in .nc.")
    centres = [_rows("--p", each) for each in p]
    if len({(len(centre), len(row)) for centre in centres for row in centre}) > 1:
        raise InputError("The rows and centres of --p must be of one size.")
    law = np.dstack(centres) if len(centres) > 1 else centres[0] if len(centres[0]) > 1 else centres[0][0]
    sizes = None if cluster_sizes is None else _rows("--cluster-sizes", cluster_sizes)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they are printed as notes
        found = simulation.table(
            law,
            _values("--n", n),
            clusters=_values("--clusters", clusters),
            cluster_sizes=sizes[0] if sizes and len(sizes) == 1 else sizes,
            empty=empty,
            icc=_values("--icc", icc, lambda size: _number("--icc", size)),
            plan=plan,
            draws=draws,
            keep=kept,
            seed=writing.seed,
        )
    facts = {"expected": found["expected"].to_numpy().round(10).tolist(), **found.attrs}
    data: Any = found
    if flat:
        chosen = found[kept[0] if kept else "counts"]
        data = chosen.to_pandas() if kept == ["records"] else chosen.to_dataframe().reset_index()
        data.attrs = facts
    writing.write(file, data, plural(draws, "table"), facts)


@simulate.command
def maihda(
    file: Path,
    *,
    n: int | None = None,
    vpc: float = 0.1,
    pcv: float = 0.8,
    dimensions: str | None = None,
    skew: float = 0.8,
    like: Path | None = None,
    family: str = "gaussian",
    link: str | None = None,
    mean: float | None = None,
    theta: float | None = None,
    categories: int | None = None,
    context: list[str] | None = None,
    waves: int | None = None,
    dropout: float | None = None,
    person_share: float | None = None,
    slope_ratio: float | None = None,
    pcv_slope: float | None = None,
    dispersion: float = 0.0,
    zeros: float = 0.3,
    missing: float = 0.0,
    imputations: int = 20,
    writing: Writing = Writing(),
) -> None:
    """Write a survey with a chosen VPC and PCV.

    Parameters
    ----------
    file
        A .csv, .tsv or .parquet file.
    n
        The number of people: 2,000, or as many as --like has.
    vpc
        The strata's share of the variance.
    pcv
        The additive share of the strata's variance.
    dimensions
        Each one's number of levels: gender=2,race=4. With --like, its columns: gender,race.
    skew
        The SD of the log stratum sizes.
    like
        Your own data, whose strata and stratum sizes are kept.
    family
        gaussian, binomial, poisson, negbinomial, ordinal, survival, hurdle-poisson, hurdle-negbinomial or
        hurdle-lognormal.
    link
        The link, if not the family's usual one.
    mean
        The mean, or the risk where all effects are zero.
    theta
        The negative binomial's theta.
    categories
        The number of ordinal categories.
    context
        A context's levels and share of the variance: school=40,0.1. Repeat the option for several.
    waves
        Makes a panel with this many waves.
    dropout
        The chance of leaving a panel before each later wave, or of being censored early.
    person_share
        In a panel, the people's share of the variance at the first wave.
    slope_ratio
        In a panel, the SD of slopes over that of intercepts.
    pcv_slope
        In a panel, the additive share of the strata's slopes.
    dispersion
        The SD of the strata's log residual SDs.
    zeros
        For a hurdle, the chance of a zero where all effects are zero.
    missing
        The share of a Gaussian outcome that is lost at random, and then imputed.
    imputations
        How many times that is imputed.
    """
    options: dict[str, Any] = {name: value for name, value in locals().items() if name != "writing"}
    from stratalens.simulate import maihda_data

    if like is not None and like.exists() and file.exists() and like.samefile(file):
        raise InputError(f"That would replace the data file {str(like)!r}.", "Choose another name.")
    contexts = {
        name: _values("--context", rest) for name, _, rest in (each.partition("=") for each in context or [])
    }
    named = dimensions.split(",") if like and dimensions else _values("--dimensions", dimensions)
    options |= {"dimensions": named, "context": contexts}
    writing.draw_and_write(generate=maihda_data, **options)


@simulate.command
def trial(
    file: Path,
    *,
    n: str = "100",
    pf: float | None = None,
    mf: float | None = None,
    risk: str | None = None,
    strata: int | None = None,
    clusters: str | None = None,
    assign: str = "within",
    icc: str = "0",
    writing: Writing = Writing(),
) -> None:
    """Write a trial with a chosen prevented or mitigated fraction.

    Parameters
    ----------
    file
        A .csv, .tsv or .parquet file.
    n
        Subjects in each arm, or vaccinated=200,control=100.
    pf
        The prevented fraction.
    mf
        The mitigated fraction, in place of --pf.
    risk
        The controls' risk (0.5), or one for each stratum: 0.2,0.5.
    strata
        The number of strata.
    clusters
        The units of each level in one of the level above: room=2,pen=6.
    assign
        within or between the lowest clusters, or the level whose units each get one arm.
    icc
        The correlation in the lowest clusters, or by level: room=0.1,pen=0.3.
    """
    from stratalens import simulate as simulation

    writing.draw_and_write(
        file,
        simulation.trial,
        n=_values("--n", n),
        pf=pf,
        mf=mf,
        risk=_values("--risk", risk),
        strata=strata,
        clusters=_values("--clusters", clusters),
        assign=assign,
        icc=_values("--icc", icc),
    )
