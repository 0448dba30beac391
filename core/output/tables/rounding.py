"""Numbers as a paper prints them."""

import math
from collections.abc import Iterable, Sequence
from statistics import median_high

DIGITS = 3
_MOST_DECIMALS = 7


def decimals_for(estimate: float, lower: float = math.nan, upper: float = math.nan) -> int | None:
    """Enough decimals for three digits of the figures, and two of the interval's width. None if all are 0."""
    sizes = [abs(each) for each in (estimate, lower, upper) if math.isfinite(each) and each]
    if not sizes:
        return None
    wanted = [DIGITS - 1 - math.floor(math.log10(median_high(sizes)))]
    if math.isfinite(width := upper - lower) and width > 1e-12 * max(sizes):
        wanted.append(1 - math.floor(math.log10(width)))
    # Large figures, such as AICs, are read by their differences.
    return max(*wanted, 1 if max(sizes) < 1e6 else 0)


def shared_decimals(each: Sequence[int | None]) -> int | None:
    """One number of decimals for a column of like figures."""
    known = [decimals for decimals in each if decimals is not None]
    return median_high(known) if known else None


def rounded(value: float, decimals: int | None, *, never: Sequence[float] = (0,)) -> str:
    """A number that takes more decimals rather than pass for one of `never`. What is undefined is blank."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    decimals = decimals or 0
    if math.isclose(value, 1, abs_tol=1e-7):  # as a correlation is at its boundary
        value = 1.0
    while value not in never and round(value, decimals) in never and decimals <= _MOST_DECIMALS:
        decimals += 1
    if value and (abs(value) >= 1e15 or (decimals > _MOST_DECIMALS and abs(value) < 1e-3)):
        return f"{value:.{DIGITS - 1}e}".replace("-", "−")
    return f"{value:z,.{min(decimals, 12)}f}".replace("-", "−")


type Decimals = int | Sequence[int] | None
"""For an estimate and its limits: one number, or one for each."""


def with_interval(
    estimate: float, lower: float, upper: float, decimals: Decimals, *, never: Sequence[float] = (0, 1)
) -> str:
    """``0.61 (0.03 to 0.86)``. No limit is rounded onto one of `never`: readers ask if it passes them."""
    first, *others = decimals if isinstance(decimals, Sequence) else [decimals] * 3
    if math.isnan(lower) and math.isnan(upper):
        return rounded(estimate, first, never=[each for each in never if each == 0])
    limits = [rounded(*each, never=never) or "undefined" for each in zip((lower, upper), others, strict=True)]
    return f"{rounded(estimate, first, never=()) or 'undefined'} ({limits[0]} to {limits[1]})"


def in_sentence(figures: Sequence[float], decimals: Decimals, interval: str, unit: str = "") -> str:
    """``9.4% (95% CrI 8.0% to 11.1%)``, from an estimate and its limits."""
    estimate, lower, upper = figures
    cell = with_interval(estimate, lower, upper, decimals, never=())
    first, _, limits = cell.removesuffix(")").partition(" (")
    text = f"{first}{unit}" + f" ({interval} {limits.replace(' to', f'{unit} to')}{unit})" * bool(limits)
    return text.replace(f"undefined{unit}", "undefined") or "undefined"


def percent_decimals(percentages: Iterable[float]) -> int:
    """One decimal, or enough for two digits of what is mostly under 1%."""
    sizes = [abs(each) for each in percentages if math.isfinite(each) and each]
    return min(max(1 - math.floor(math.log10(median_high(sizes))), 1), _MOST_DECIMALS) if sizes else 1


def probability(value: float) -> str:
    """A p-value or a share of draws, neither of which shows certainty."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else ">0.999" if value > 0.999 else f"{value:.3f}"
