"""The form in which a graph is kept: plain data that needs no PyTensor to run."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from stratalens.core.arrays import NUMPY

type Axes = Sequence[int]


class Instruction(NamedTuple):
    """One array, made from earlier ones, which `inputs` gives by their places in the program.

    Attributes
    ----------
    operation
        A method of `layout.Layout`. The elementwise one is "apply", whose `details` are the name of the
        function, and for each input the axes of the result that it runs along.
    varies
        Whether it depends on the position. If not, NumPy works it out once for each data set.
    """

    operation: str
    inputs: Sequence[int]
    details: Sequence[Any]
    ndim: int
    varies: bool


class Loop(NamedTuple):
    """Elementwise instructions and sums that are done in one pass, by the compiled function `name`.

    `reads` and `writes` give each array with the axes of the loop that it runs along.
    """

    name: str
    ndim: int
    reads: Sequence[tuple[int, Axes]]
    writes: Sequence[tuple[int, Axes]]


class Program(NamedTuple):
    """A log density and its gradient, as a function of the first instruction, which is the position.

    Instructions of one stage do not wait for each other, unless they share a loop.
    """

    instructions: Sequence[Instruction]
    stages: Sequence[int]
    loops: Sequence[Loop]
    value: int
    gradient: int


class UnsupportedGraphError(NotImplementedError):
    """The graph has an operation that cannot be turned into machine code here."""


NUMPY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.true_divide,
    "neg": np.negative,
    "abs": np.abs,
    "sign": np.sign,
    "sqr": np.square,
    "sqrt": np.sqrt,
    "pow": np.float_power,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "neq": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "isinf": np.isinf,
    "switch": np.where,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log1mexp": NUMPY.log1mexp,
    "softplus": NUMPY.softplus,
    "sigmoid": special.expit,
    "gammaln": special.gammaln,
    "psi": special.psi,
    "erfcx": special.erfcx,
}
"""The elementwise functions, by PyTensor's names for them."""


def in_numpy(function: str, *operands: Any) -> np.ndarray:
    """An elementwise function's value. A truth counts as 1, and a branch that is not taken may overflow."""
    with np.errstate(all="ignore"):
        found = np.asarray(NUMPY_FUNCTIONS[function](*operands))
    return found.astype(np.int64) if found.dtype == bool else found
