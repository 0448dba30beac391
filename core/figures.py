"""The one look of all figures."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common colour deficiencies.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "grid.color": "#E5E5E5",
    "legend.frameon": False,
    "text.parse_math": False,  # so that "$10k-$20k" stays a label
    "text.usetex": False,
}


class NotebookFigure(Figure):
    """A figure that a notebook shows though pyplot has never seen it."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png")
        return image.getvalue()


@contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """A figure to draw on within the block. The user's own Matplotlib settings are left as they are."""
    with matplotlib.rc_context(_STYLE):
        yield NotebookFigure(figsize=(width, height), dpi=130, layout="constrained")
