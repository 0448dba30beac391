"""What every plan shares: its aim, the search for a size, and the result that is made of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from math import ceil
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from stratalens.core.errors import InputError, require_count, require_level, require_range
from stratalens.core.results.notes import Notes
from stratalens.core.results.result import assemble
from stratalens.planning.result import Plan
from stratalens.vaccine.thresholds import checked_thresholds

MOST_CONTROLS = 100_000_000

type Curve = dict[int, float]
"""The power at some sizes."""


@dataclass(frozen=True)
class Aim:
    """To show that a `quantity` whose truth is `efficacy` is above `threshold`. `power` or `n` is None."""

    quantity: str
    efficacy: float
    threshold: float
    power: float | None
    n: int | None
    ratio: float
    level: float

    @classmethod
    def checked(
        cls, quantity: str, efficacy: Any, threshold: Any, power: Any, n: Any, ratio: Any, level: Any
    ) -> "Aim":
        require_range(quantity, efficacy, -1e6 if quantity == "pf" else -1, 1)
        if np.ndim(threshold):
            raise InputError("A plan has one threshold.", "Give one number.")
        (threshold,), level = checked_thresholds(threshold, quantity), require_level(level)
        require_range("ratio", ratio, 0.05, 20)
        if n is not None:
            if power is not None:
                raise InputError(
                    "n= and power= each fix the other.",
                    "Give n= to find the power, or power= to find the size.",
                )
            require_count("n", n, most=MOST_CONTROLS)
            return cls(quantity, float(efficacy), threshold, None, int(n), float(ratio), level)
        power = 0.8 if power is None else power
        if not isinstance(power, Real) or not (1 - level) / 2 < float(power) < 1:
            raise InputError(
                f"power must lie above the test's error rate of {(1 - level) / 2:g} and below 1, which no "
                f"trial reaches; got {power!r}.",
                "Give a fraction, such as 0.8.",
            )
        aim = cls(quantity, float(efficacy), threshold, float(power), None, float(ratio), level)
        if efficacy <= threshold:
            raise aim.unreachable(
                f"by any trial, as the true {quantity.upper()} of {efficacy:g} is not above the threshold of "
                f"{threshold:g}"
            )
        return aim

    def unreachable(self, how: str) -> InputError:
        return InputError(
            f"A power of {self.power:g} cannot be reached {how}.",
            f"Raise {self.quantity}= or lower threshold=.",
            code="unreachable-power",
        )

    def vaccinated(self, controls: int) -> int:
        """The vaccinated subjects or clusters that go with so many of the control's."""
        return ceil(self.ratio * controls - 1e-9)


def crossing(aim: Aim, power_at: Callable[[int], float], least: int, guess: float) -> tuple[int, Curve]:
    """A size that reaches the power while the one before does not, by bisection, and the powers seen."""
    assert aim.power is not None
    seen: Curve = {}

    def reaches(size: int) -> bool:
        seen[size] = power_at(size)
        return seen[size] >= (aim.power or 0)

    low, high = least - 1, int(np.clip(guess, least, MOST_CONTROLS))
    while not reaches(high):
        if high == MOST_CONTROLS:
            raise aim.unreachable(f"with up to {MOST_CONTROLS:,} controls")
        low, high = high, min(ceil(1.3 * high), MOST_CONTROLS)
    while high - low > 1:
        middle = max((low + high) // 2, int(high / 1.3))
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return high, seen


def first_reaching(
    aim: Aim, powers: Iterable[tuple[int, float]], chosen: int | None
) -> tuple[int | None, Curve]:
    """The first rising size to reach the power, unless one is `chosen`, and the curve to 1.3 times that."""
    curve: Curve = {}
    for size, power in powers:
        curve[size] = power
        if chosen is None and power >= (aim.power or 0):
            chosen = size
        if chosen is not None and size >= 1.3 * chosen:
            break
    return chosen, curve


def around(size: int, least: int, count: int) -> list[int]:
    """Sizes for the curve of power."""
    return sorted({size, *np.maximum(np.linspace(0.3, 1.5, count) * size, least).astype(int).tolist()})


def whole_clusters(n: int | None, size: int, least: int) -> int | None:
    """How many clusters with `size` controls each hold the `n` that was given."""
    if n is not None and (n % size or n < least * size):
        raise InputError(
            f"n={n} controls do not fill {least} or more whole clusters with {size} controls in each.",
            f"Give a multiple of {size}.",
        )
    return None if n is None else n // size


def planned(
    aim: Aim,
    size: int,
    curve: Curve,
    arms: Callable[[int], Mapping[str, int]],
    error_rate: float,
    notes: Notes,
    details: Mapping[str, Any],
) -> Plan:
    """The result. `arms` gives the numbers of subjects and clusters for a size on the curve."""
    nominal, trials = (1 - aim.level) / 2, details.get("trials", np.inf)
    if error_rate > 1.4 * nominal + 2 * np.sqrt(nominal / trials):
        notes.warn(
            "liberal-test",
            f"At this size the test passes {error_rate:.1%} of vaccines whose {aim.quantity.upper()} is only "
            "at the "
            f"threshold, and not the {nominal:.1%} that its level stands for. Some of the power comes from "
            "that.",
            "A larger trial is safer.",
        )
    sizes = sorted(curve)
    columns = {name: ("size", [arms(each)[name] for each in sizes]) for name in arms(size)}
    groups = {
        "estimate": xr.Dataset(
            {name: float(each) for name, each in {**arms(size), "power": curve[size]}.items()}
        ),
        "curve": xr.Dataset(columns | {"power": ("size", [curve[each] for each in sizes])}),
    }
    return assemble(
        Plan,
        groups,
        level=aim.level,
        notes=notes,
        details={**asdict(aim), "error_rate": error_rate, **details},
    )
