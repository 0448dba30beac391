"""Default priors, and the user's own, written as PyMC writes them: ``"HalfNormal(sigma=0.5)"``."""

import ast
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stratalens.core.arrays import Floats
from stratalens.core.errors import InputError, listing, suggestion
from stratalens.core.mixed.model import MixedModel

_POSITIVE = {
    "HalfNormal": ("sigma",),
    "HalfStudentT": ("nu", "sigma"),
    "HalfCauchy": ("beta",),
    "Exponential": ("lam",),
    "Gamma": ("alpha", "beta"),
    "InverseGamma": ("alpha", "beta"),
    "LogNormal": ("mu", "sigma"),
    "Uniform": ("lower", "upper"),
}
_NORMAL = {"Normal": ("mu", "sigma")}
_BETA = {"Beta": ("alpha", "beta")}
_CHOICES: dict[str, Mapping[str, tuple[str, ...]]] = {
    "sd": _POSITIVE,
    "sd_slope": _POSITIVE,
    "sigma": _POSITIVE,
    "theta": _POSITIVE,
    "threshold_gap": _POSITIVE,
    "baseline_ratio": _POSITIVE,
    "sd_dispersion": _POSITIVE,
    "additive_share": _BETA,
    "correlation": {"LKJ": ("eta",)},
    "intercept": _NORMAL,
    "coefficients": _NORMAL,
}

LOG_SIGMA_WIDTH = 2.5
"""With unequal variances: the prior SD of the mean log σ, about the log of the outcome's SD."""


def _gamma(x: Floats, alpha: float, beta: float) -> Floats:
    return special.xlogy(alpha - 1, x) - beta * x + alpha * np.log(beta) - special.gammaln(alpha)


def _half_student_t(x: Floats, nu: float, sigma: float) -> Floats:
    constant = np.log(2 / (sigma * np.sqrt(nu))) - special.betaln(nu / 2, 0.5)
    return constant - (nu + 1) / 2 * np.log1p((x / sigma) ** 2 / nu)


def _normal(x: Floats, mu: float, sigma: float) -> Floats:
    return -(((x - mu) / sigma) ** 2 + np.log(2 * np.pi * sigma**2)) / 2


def _beta(x: Floats, alpha: float, beta: float) -> Floats:
    inside = np.clip(x, 1e-300, 1 - 1e-16)
    return (alpha - 1) * np.log(inside) + (beta - 1) * np.log1p(-inside) - special.betaln(alpha, beta)


# Every fit needs these, and importing scipy.stats or PyMC for them would add a third to a small one's time.
LOG_DENSITIES: dict[str, Callable[..., Floats]] = {
    "HalfNormal": lambda x, sigma: _normal(x, 0, sigma) + np.log(2),
    "HalfStudentT": _half_student_t,
    "HalfCauchy": lambda x, beta: _half_student_t(x, 1, beta),
    "Exponential": lambda x, lam: _gamma(x, 1, lam),
    "Gamma": _gamma,
    "InverseGamma": lambda x, alpha, beta: np.where(
        x > 0, _gamma(1 / x, alpha, beta) - 2 * np.log(x), -np.inf
    ),
    "LogNormal": lambda x, mu, sigma: np.where(x > 0, _normal(np.log(x), mu, sigma) - np.log(x), -np.inf),
    "Uniform": lambda x, lower, upper: np.where((lower <= x) & (x <= upper), -np.log(upper - lower), -np.inf),
    "Beta": _beta,
}

_UNREADABLE = (AttributeError, SyntaxError, TypeError, ValueError, OverflowError)


def _read_call(text: Any) -> tuple[str, list[float], dict[str, float]]:
    """The name and the numbers in text such as ``Gamma(2, beta=1)``, which is parsed and never run."""
    call: Any = ast.parse(text.strip()[:200], mode="eval").body
    positional = [float(ast.literal_eval(node)) for node in call.args]
    named = {each.arg: float(ast.literal_eval(each.value)) for each in call.keywords}
    return ast.unparse(call.func).removeprefix("pm."), positional, named


@dataclass(frozen=True)
class Prior:
    """A distribution, by its name in PyMC, and its parameters. The parameter is `factor` times a draw."""

    name: str
    parameters: dict[str, float]
    factor: float = 1.0

    def __str__(self) -> str:
        text = f"{self.name}({', '.join(f'{key}={value:.4g}' for key, value in self.parameters.items())})"
        return text if self.factor == 1 else f"{self.factor:g} × {text}"

    @property
    def is_built_in(self) -> bool:
        """Whether its density is known without PyMC."""
        return set(self.parameters) == set((_POSITIVE | _BETA).get(self.name, ["none"]))

    def log_density(self, x: Floats) -> Floats:
        if self.is_built_in:
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.where(x < 0, -np.inf, LOG_DENSITIES[self.name](x, **self.parameters))
        from stratalens.bayes.plain import named_distributions

        unscaled = named_distributions.log_density(self.name, self.parameters, x / self.factor)
        return unscaled - np.log(self.factor)

    def density(self, x: Floats) -> Floats:
        return np.exp(self.log_density(x))

    @classmethod
    def recorded(cls, text: str) -> "Prior":
        """A prior from the text that a result keeps of it."""
        name, positional, named = _read_call(text)
        return cls(name, dict(zip((_POSITIVE | _BETA).get(name, ()), positional, strict=False)) | named)

    def stretched(self, factor: float) -> "Prior":
        """The distribution of a positive parameter that is `factor` times as large."""
        given = self.parameters
        if not self.is_built_in:
            return Prior(self.name, given, self.factor * factor)
        if self.name == "LogNormal":
            return Prior(self.name, given | {"mu": given["mu"] + float(np.log(factor))})
        factor = 1 / factor if self.name in {"Exponential", "Gamma"} else factor
        scaled = {key: value * factor for key, value in given.items() if key not in {"nu", "alpha"}}
        return Prior(self.name, given | scaled)

    @classmethod
    def parse_any(cls, key: str, text: object) -> "Prior":
        """Read a prior that may be any of PyMC's continuous distributions with the right support."""
        choices = _CHOICES.get(key, _NORMAL)
        try:
            return cls.parse(key, text, choices)
        except InputError:
            if key == "correlation":
                raise
        try:
            name, positional, named = _read_call(text)
        except _UNREADABLE:
            raise InputError(
                f"Cannot use {text!r} as the prior for {key!r}.",
                "Give as text one of PyMC's distributions with numbers for its parameters, such as "
                '"StudentT(nu=3, mu=0, sigma=1)".',
            ) from None
        from stratalens.bayes.plain import named_distributions

        support = (-np.inf, np.inf) if choices is _NORMAL else (0, 1) if choices is _BETA else (0, np.inf)
        return cls(name, named_distributions.checked(key, name, positional, named, support))

    @classmethod
    def parse(
        cls,
        key: str,
        text: object,
        choices: Mapping[str, tuple[str, ...]],
        otherwise: str = "",
        *,
        may_be_zero: str = "",
    ) -> "Prior":
        """Read a prior, which must be one of `choices`. The text is parsed, never run."""
        forms = ", ".join(f"{name}({', '.join(arguments)})" for name, arguments in choices.items())
        unreadable = InputError(
            f"Cannot use {text!r} as the prior for {key!r}.", f"Give as text one of {forms}.{otherwise}"
        )
        try:
            name, positional, named = _read_call(text)
            given = dict(zip(choices[name], positional, strict=False)) | named
        except (*_UNREADABLE, KeyError):
            raise unreadable from None
        extra = len(positional) + len(named) - len(given)
        given = {argument: 0.0 for argument in choices[name] if argument in {"mu", "lower"}} | given
        if extra or set(given) != set(choices[name]):
            raise unreadable
        lower = given.get("lower", 0.0)
        free = {"mu", "lower", *[may_be_zero] * (given.get(may_be_zero) == 0)}
        positive = [value for argument, value in given.items() if argument not in free]
        if not np.isfinite(list(given.values())).all() or lower < 0 or min(positive) <= lower:
            raise InputError(
                f"The prior {text!r} for {key!r} needs finite, positive scales, and lower < upper."
            )
        return cls(name, {argument: given[argument] for argument in choices[name]})


@dataclass(frozen=True)
class Priors:
    """The priors that the user gave, by key or by coefficient, with defaults for the rest.

    `stretch` multiplies the scale of every prior on a random effect's SD, given or default.
    """

    given: dict[str, Prior]
    stretch: float = 1.0

    @classmethod
    def parse(
        cls, priors: Mapping[str, str] | None, models: Collection[MixedModel], sampler: str | None = None
    ) -> "Priors":
        """Read the user's priors, refusing any that none of the models would use or the `sampler` take."""
        if not isinstance(priors, Mapping | None):
            raise InputError("priors= takes a dict, such as {'sd': 'HalfNormal(sigma=0.5)'}.")
        usable = list(dict.fromkeys(key for model in models for key in _keys(model)))
        given = {}
        for key, text in (priors or {}).items():
            if key not in usable:
                takes = f"It takes {listing(usable, most=20)}."
                hint = takes if key in _CHOICES else suggestion(str(key), usable)
                raise InputError(f"This analysis has no parameter {key!r} to put a prior on.", hint)
            if sampler == "pymc":
                given[key] = Prior.parse_any(key, text)
            else:
                otherwise = " For any other of PyMC's distributions, pass sampler='pymc'."
                offered = sampler is not None and key != "correlation"
                given[key] = Prior.parse(key, text, _CHOICES.get(key, _NORMAL), otherwise * offered)
        return cls(given)

    def get(self, key: str, scale: float = 1.0) -> Prior:
        """The prior for a key. `scale` is the default's scale, for a standard deviation."""
        defaults = {
            "theta": Prior("InverseGamma", {"alpha": 0.4, "beta": 0.3}),
            "threshold_gap": Prior("HalfStudentT", {"nu": 3.0, "sigma": 2.5}),
            "baseline_ratio": Prior("LogNormal", {"mu": 0.0, "sigma": 5.0}),
            "sd_dispersion": Prior("HalfNormal", {"sigma": 1.0}),
            "additive_share": Prior("Beta", {"alpha": 0.5, "beta": 0.5}),
            "correlation": Prior("LKJ", {"eta": 2.0}),
        }
        prior = self.given.get(key) or defaults.get(key) or Prior("HalfStudentT", {"nu": 3.0, "sigma": scale})
        return prior.stretched(self.stretch) if key in {"sd", "sd_slope"} and self.stretch != 1 else prior

    def on_coefficients(self, model: MixedModel) -> list[tuple[str, Floats, Prior]]:
        """Each coefficient that the user chose a prior for, as a combination of the orthogonal ones.

        The intercept is that at the means of the other columns.
        """
        chosen = [("intercept", np.eye(len(model.names))[0], self.given.get("intercept"))] + [
            (name, row, self.given.get(name) or self.given.get("coefficients"))
            for name, row in zip(model.names[1:], model.to_raw[1:], strict=True)
        ]
        return [(name, row, prior) for name, row, prior in chosen if prior]

    def fixed_effects(self, model: MixedModel) -> tuple[Floats, Floats]:
        """The mean and precision of the normal prior on the model's orthogonal coefficients.

        A coefficient that the user chose a prior for has exactly that marginal. Given those, the others
        follow the default, which is wide in every orthogonal direction so that collinearity cannot
        make it narrow.
        """
        count, width, mean = len(model.columns), coefficient_width(model), default_mean(model)
        precision = np.eye(count) / width**2
        if stated := self.on_coefficients(model):
            rows = np.array([row for _, row, _ in stated])
            centres, sds = (np.array([each[2].parameters[key] for each in stated]) for key in ("mu", "sigma"))
            centres[0] -= model.center * (stated[0][0] == "intercept")
            centres, sds = centres / model.scale, sds / model.scale
            lengths = np.linalg.norm(rows, axis=1)
            rows, centres, sds = rows / lengths[:, None], centres / lengths, sds / lengths
            inverse = np.linalg.pinv(rows)
            precision += (rows.T / sds**2) @ rows - inverse @ rows / width**2
            mean += inverse @ (centres - rows @ mean)
        return mean, precision

    def describe(self, model: MixedModel) -> dict[str, str]:
        """Every prior of a model, as text."""
        wide = f"Normal(sigma={coefficient_width(model) * model.scale:.4g})"
        units = model.strata.units
        defaults = {
            "intercept": f"{wide} about the pooled outcome",
            "coefficients": f"{wide} on standardised, orthogonal columns",
            "sd_slope": ", ".join(str(self.get("sd_slope", model.scale / unit)) for unit in units[1:]),
        }
        keys = [key for key in _keys(model) if key in _CHOICES or key in self.given]
        found = {
            key: str(self.given.get(key) or defaults.get(key) or self.get(key, model.scale)) for key in keys
        }
        if "sd_dispersion" in found:
            found["log_sigma"] = str(Prior("Normal", {"mu": np.log(model.scale), "sigma": LOG_SIGMA_WIDTH}))
        return found


def default_mean(model: MixedModel) -> Floats:
    """The default prior mean of the orthogonal coefficients, in the model's units: the pooled outcome."""
    mean = np.zeros(len(model.names))
    mean[0] = 0.0 if model.family.is_gaussian else model.family.pooled(model.response, model.offset)[0]
    return mean


def coefficient_width(model: MixedModel) -> float:
    """The default prior SD of a standardised coefficient, in SDs of the outcome or on the link scale."""
    return 10.0 if model.family.link == "identity" else 5.0


def _keys(model: MixedModel) -> list[str]:
    keys = ["sd", model.family.extra_prior * (model.family.n_extra > 0 or not model.family.is_survival)]
    keys += ["sd_slope", "correlation"] if len(model.nested[0]) > 1 else []
    keys += ["additive_share"] if model.additive.size else []
    keys += ["intercept", *(["coefficients", *model.names[1:]] if model.names[1:] else [])]
    return [key for key in keys if key]
