"""The user's choices that decide the analytic sample and the model."""

from dataclasses import dataclass, replace

from stratalens.core.errors import InputError, require_choice, require_count, require_range
from stratalens.core.families import Family

MOST_TIME_DEGREE = 3


@dataclass(frozen=True)
class Roles:
    """Which of a formula's grouping factors are the strata, their dimensions, and the contexts.

    Attributes
    ----------
    term
        The variables of the random term that holds the strata.
    dimensions
        The same, or those behind a ready-made column of strata.
    contexts
        For each context, the variables whose combinations are its levels.
    orders
        The levels of the dimensions whose order the user has set. None until the strata are found.
    """

    term: tuple[str, ...]
    dimensions: tuple[str, ...]
    contexts: dict[str, tuple[str, ...]]
    orders: dict[str, tuple[str, ...]] | None = None


@dataclass(frozen=True)
class DesignOptions:
    """See `stratalens.maihda`.

    Attributes
    ----------
    complete_in
        Further columns in which a row must have a value.
    as_written
        Terms that use a dimension stay in the one model.
    outcome_scores
        The score of each ordinal level, where an earlier fit or the whole sample has fixed it.
    labels
        Once the sample is read, those of the file too, for the columns that are used.
    roles
        Where an earlier fit or the whole sample has settled them.
    part
        "any" or "amount", for that part of a hurdle model.
    format_1
        The formula means what it meant to a result that was saved in format 1.
    """

    family: str | None = None
    link: str | None = None
    outcome_levels: tuple[str, ...] | None = None
    min_n: int = 1
    autobin: bool = True
    weights: str | None = None
    weight_type: str | None = None
    sampling_weights: str | None = None
    weight_scaling: str = "mean"
    context: tuple[str, ...] = ()
    id: str | None = None
    time: str | None = None
    time_degree: int = 1
    theta: float | None = None
    exposure: float | str | None = None
    complete_in: tuple[str, ...] = ()
    as_written: bool = False
    outcome_scores: dict[str, float] | None = None
    reference: dict[str, str] | None = None
    labels: dict[str, str] | None = None
    roles: Roles | None = None
    format_1: bool = False
    stratum_slope: bool = True
    dispersion: str | None = None
    breaks: tuple[float, ...] | None = None
    horizon: tuple[float, ...] | None = None
    imputation: str | None = None
    part: str | None = None

    def __post_init__(self) -> None:
        for option in ("weights", "sampling_weights", "id", "time", "imputation"):
            if not isinstance(getattr(self, option), str | None):
                raise InputError(f"{option}= takes the name of a column, as text.")
        if self.weight_type is not None:
            require_choice("weight_type", self.weight_type, ("frequency", "precision"))
            if self.weights is None:
                raise InputError("weight_type= says what weights= means, but weights= was not given.")
        if self.theta is not None:
            require_range("theta", self.theta, 1e-6, 1e6)
            if self.family != "negbinomial":
                raise InputError("theta= fixes the negative binomial's θ.", "Pass family='negbinomial' too.")
        if isinstance(self.exposure, str) and self.exposure != "row":
            raise InputError(
                "exposure= is the amount of exposure that the VPC is given for: a number, or 'row'.",
                f"A column of exposures goes into the formula, as offset(log({self.exposure})).",
            )
        if not isinstance(self.exposure, str | None):
            require_range("exposure", self.exposure, 1e-12, 1e12)
        require_choice("weight_scaling", self.weight_scaling, ("mean", "none"))
        require_count("time_degree", self.time_degree, most=MOST_TIME_DEGREE)
        if self.weights and self.sampling_weights:
            raise InputError(
                "Give weights= or sampling_weights=, not both: a survey design is defined for rows that "
                "are one respondent each."
            )
        if self.id and self.sampling_weights:
            raise InputError(
                "Sampling weights are not defined here for a growth model: they would weight each occasion, "
                "but not the people, whose selection they describe.",
                "Add the design's variables as covariates, or analyse one wave at a time with group=.",
            )
        if (self.id is None) != (self.time is None) or (self.time is None and self.time_degree != 1):
            raise InputError(
                "A growth model needs both id= (the person) and time=.",
                "For repeated measures without growth curves, pass the person as context=.",
            )

        self._check_more_models()

    def _check_more_models(self) -> None:
        if self.dispersion is not None:
            require_choice("dispersion", self.dispersion, ("strata", "dimensions"))
        if not isinstance(self.stratum_slope, bool):
            raise InputError(f"stratum_slope= takes True or False, not {self.stratum_slope!r}.")
        if not (self.stratum_slope or self.id):
            raise InputError("stratum_slope=False applies only to a growth model.", "Pass id= and time= too.")
        if self.horizon is not None and len(self.horizon) not in (1, 2):
            raise InputError("horizon= takes the time by which risks are given, or two times in order.")
        if self.id and self.dispersion:
            raise InputError(
                "A growth model cannot have dispersion=: a stratum's people differ in their own curves, and "
                "only the noise between occasions would be left to differ.",
                "Analyse one wave at a time with group=, or pass the person as context=.",
            )
        if self.id and self.imputation:
            raise InputError(
                "A growth model cannot be pooled over imputations, as a person's stratum may differ between "
                "them and must not change.",
                "It needs no imputed outcomes: it uses whichever occasions each person has.",
            )

    def scored_as(self, family: Family) -> "DesignOptions":
        """These options, with the family's ordinal scores fixed."""
        return replace(self, outcome_scores=dict(zip(family.levels, family.scores, strict=False)) or None)
