"""The flags for a MAIHDA's further tables and figures."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from stratalens.cli.options import Flag, Output, named_values
from stratalens.core.errors import InputError, require_choice

Name = Literal[
    "sample",
    "sizes",
    "table",
    "extremes",
    "strata",
    "fixed",
    "ratios",
    "interactions",
    "trajectories",
    "slopes",
    "survival",
    "dispersion",
    "proportionality",
    "groups",
    "differences",
    "check",
    "sensitivity",
    "loo",
]
Several = Annotated[list[str] | None, Parameter(consume_multiple=True)]
_OF_FIGURES = Parameter(group="Figures")
_SELECTIONS = ("deviation", "size", "order")


@Parameter(name="*", group="Further tables")
@dataclass(frozen=True, kw_only=True)
class Tables:
    """What to print after the answer, and how to show the strata.

    Parameters
    ----------
    show
        One or more tables. The first four are a paper's Tables 1 to 4. ratios has the odds, rate or hazard
        ratios of the fixed effects.
    model
        The model that ranks the strata in tables, figures and the report. By default the adjusted one, but
        in JSON, Excel and CSV the null one.
    adjust
        How REML's and ML's flags allow for testing many strata, everywhere: BH (the default), BY,
        bonferroni, holm, hochberg, hommel or none.
    scale
        The scale of strata, interactions, trajectories and predictions, in tables and figures. probability
        gives the categories of an ordinal outcome, and original the units of an outcome written log(y).
    times
        For a time to an event: give each stratum's survival at these times.
    at
        Standardise strata, margins and contrasts: sample, members, or a covariate's value such as age=50.
        Repeat the option for several covariates.
    margins
        One or more dimensions: give the value for each combination of their levels.
    contrast
        Two groups, such as "sex=Female,race=Black" "sex=Male": give their difference and ratio. One may be
        everyone.
    rope
        For interactions: those within this distance of 0 are negligible.
    predict
        A file whose rows are to be predicted.
    allow_new_levels
        Predict also for strata, contexts and people that were not fitted.
    facet
        One or more dimensions: draw a panel for each combination of their levels.
    n_strata
        Draw at most so many strata.
    select
        Which those are: deviation (furthest from the mean), size or order; or the strata themselves, each as
        its levels with commas between them.
    highlight
        Mark the strata that are flagged, or whose interactions are outside --rope.
    only_flagged
        Draw only the marked strata.
    """

    show: Annotated[list[Name] | None, Parameter(consume_multiple=True)] = None
    model: Literal["adjusted", "null"] | None = None
    adjust: str | None = None
    scale: Literal["response", "link", "probability", "original"] | None = None
    times: Annotated[list[float] | None, Parameter(consume_multiple=True)] = None
    at: list[str] | None = None
    margins: Several = None
    contrast: tuple[str, str] | None = None
    rope: float | None = None
    predict: Path | None = None
    allow_new_levels: Flag = False
    facet: Annotated[Several, _OF_FIGURES] = None
    n_strata: Annotated[int | None, _OF_FIGURES] = None
    select: Annotated[Several, _OF_FIGURES] = None
    highlight: Annotated[Literal["flag", "rope"] | None, _OF_FIGURES] = None
    only_flagged: Annotated[Flag, _OF_FIGURES] = False

    @property
    def names(self) -> list[str]:
        """The tables to make. Without another to apply to, --at and the categories ask for the strata."""
        asked = {
            "margins": self.margins,
            "contrast": self.contrast,
            "predictions": self.predict,
            "survival": self.times,
        }
        names = list(dict.fromkeys([*(self.show or []), *(name for name, given in asked.items() if given)]))
        unused = self.at and {"strata", "margins", "contrast"}.isdisjoint(names)
        return names + ["strata"] * bool(unused or (self.scale in ("probability", "original") and not names))

    @property
    def setting(self) -> dict[str, Any]:
        """``at=``, if it is given."""
        if self.at in (["sample"], ["members"]):
            return {"at": self.at[0]}
        values = named_values("--at", self.at, "age=50, or as --at sample")
        return {"at": values} if values else {}

    @property
    def sides(self) -> list[dict[str, list[str]]]:
        """The groups of the contrast. A dimension that is named twice has both levels."""
        sides: list[dict[str, list[str]]] = []
        for text in self.contrast or ():
            sides.append({})
            for pair in re.split(r",(?=[^,=<>]+=)", text) if text != "everyone" else []:
                ((name, level),) = (
                    named_values("--contrast", [pair], '"sex=Female" "sex=Male"') or {}
                ).items()
                sides[-1].setdefault(name, []).append(level.strip())
        return sides

    def figure_options(self) -> dict[str, Any]:
        given: dict[str, Any] = {
            name: getattr(self, name) for name in ("facet", "n_strata", "select", "highlight", "rope")
        }
        if self.select and len(self.select) == 1 and "," not in self.select[0]:
            require_choice("select", self.select[0], _SELECTIONS)
            given["select"] = self.select[0]
        elif self.select:
            given["select"] = [" × ".join(map(str.strip, each.split(","))) for each in self.select]
        given["only_flagged"] = self.only_flagged or None
        given["scale"] = None if self.scale == "probability" else self.scale
        return {name: each for name, each in given.items() if each is not None}

    def check(
        self, output: Output, *, posterior: bool = True, groups: bool = True, one_model: bool = False
    ) -> None:
        """Refuse, before the fit, what could not be shown after it."""
        from stratalens.intersectional.tables.adjustments import ADJUSTMENTS

        shown, drawn = set(self.names), self.figure_options().keys() - {"scale", "rope"}
        if self.adjust is not None:
            require_choice("adjust", self.adjust, ADJUSTMENTS)
        if self.rope is not None and "interactions" not in shown and not output.figure:
            raise InputError("--rope applies to --show interactions, and to figures.")
        if drawn and not output.figure:
            raise InputError(
                f"--{min(drawn).replace('_', '-')} applies to figures.", "Add one, as in --figure strata.pdf."
            )
        if self.model and one_model:
            raise InputError(
                "This analysis has one model, so --model has nothing to choose.", "Leave it out."
            )
        if not groups and shown & {"groups", "differences"}:
            raise InputError("--show groups and differences need --group.")
        if not posterior and shown & {"sensitivity", "loo"}:
            raise InputError("--show sensitivity and loo need a posterior: --method bayes.")
        if self.predict and not self.predict.is_file():
            raise InputError(f"There is no file {str(self.predict)!r} to predict.")
        if (self.setting or self.scale) and "extremes" in shown:
            raise InputError(
                "--show extremes is the paper's table, which takes no --at or --scale.", "Use --show strata."
            )
        if self.contrast and self.sides[0] == self.sides[1]:
            raise InputError("Both groups of --contrast are the same.", "Give them different levels.")
