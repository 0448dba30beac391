"""What an interval says about whether a vaccine helps."""

from stratalens.core.output.fits import level_of
from stratalens.core.output.view import View


def against_zero(view: View, quantity: str, better: str, worse: str) -> list[str]:
    """A sentence on which side of 0 the interval lies, or none if it has no width or lacks a limit."""
    lower, upper = view.summary().loc[[quantity], ["lower", "upper"]].to_numpy()[0]
    if not lower < upper:
        return []
    interval = f"The {level_of(view)} interval of {quantity.upper()}"
    if lower <= 0 <= upper:
        return [
            f"{interval} includes 0, so these data are also compatible with no difference between the arms."
        ]
    side, meaning = ("above", better) if lower > 0 else ("below", worse)
    return [f"{interval} lies wholly {side} 0, which points to {meaning} among the vaccinated."]
