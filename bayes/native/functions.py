"""The elementwise functions, for LLVM.

The C library's exp and log take one number at a time. These are series without branches, so a loop takes
several numbers at once. They are right to a few units in the last place.
"""

import math
import operator
import struct
from collections.abc import Callable, Sequence
from functools import partial

from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

from stratalens.core.llvm.code import DOUBLE, Number, begin
from stratalens.core.llvm.machine import SPECIAL_FUNCTIONS

_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a number to a whole one, which then stands in the lowest bits of the sum."""

# log 2 in two parts, of which the first has so few bits that its product with an exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693145751953125, 1.42860682030941723212e-6


def _economised(series: Sequence[float], low: float, high: float) -> list[float]:
    """Eleven coefficients that do as well as a longer power series between two limits (Lanczos 1956)."""
    shortened = Polynomial(series).convert([low, high], Chebyshev).truncate(11)
    return [series[0], *shortened.convert(kind=Polynomial).coef[1:].tolist()]


_EXPM1_SERIES = _economised([1 / math.factorial(k) for k in range(1, 18)], -0.35, 0.35)
_ATANH_SERIES = _economised([2 / k for k in range(1, 40, 2)], 0, 1 / 9)


def _bits(x: float) -> int:
    return int(struct.unpack("q", struct.pack("d", x))[0])


def _polynomial(coefficients: Sequence[Number | float], x: Number) -> Number:
    """By Estrin's scheme, whose products need not wait for each other as Horner's do."""
    if len(coefficients) == 1:
        return x.like(coefficients[0])
    pairs = [a + x * b for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)]
    return _polynomial([*pairs, *coefficients[2 * len(pairs) :]], x * x)


def _reduced(x: Number) -> tuple[Number, Number]:
    """The whole number n and e^r − 1, where x = n·log 2 + r."""
    twos = x * (1 / math.log(2)) + _ROUNDER - _ROUNDER
    rest = x - twos * _LOG_2_HIGH - twos * _LOG_2_LOW
    return twos, rest * _polynomial(_EXPM1_SERIES, rest)


def _power_of_two(whole: Number) -> Number:
    return ((whole + (_ROUNDER + 1023)).reinterpreted() << 52).reinterpreted()


def _exp(x: Number) -> Number:
    twos, excess = _reduced((x < -746.0).choose(-746.0, (x > 710.0).choose(710.0, x)))
    half = twos * 0.5 + _ROUNDER - _ROUNDER  # in two factors, as 2^n alone may be no double
    return (1 + excess) * _power_of_two(half) * _power_of_two(twos - half)


def _expm1(x: Number) -> Number:
    return (abs(x) < 0.34).choose(x * _polynomial(_EXPM1_SERIES, x), apply("exp", x) - 1)


def _log_of_ratio(s: Number) -> Number:
    """log((1 + s)/(1 − s)), for |s| ≤ 1/3."""
    return s * _polynomial(_ATANH_SERIES, s * s)


def _log(x: Number) -> Number:
    """From x = 2^n·m, with m between 1/√2 and √2."""
    tiny, lowest = x < 1e-300, _bits(math.sqrt(0.5))
    moved = tiny.choose(x * 2.0**100, x).reinterpreted() + (_bits(1.0) - lowest)
    twos = ((moved >> 52) + _bits(_ROUNDER)).reinterpreted() - tiny.choose(_ROUNDER + 1123, _ROUNDER + 1023)
    m = ((moved & (2**52 - 1)) + lowest).reinterpreted()
    found = twos * _LOG_2_HIGH + (twos * _LOG_2_LOW + _log_of_ratio((m - 1) / (m + 1)))
    otherwise = x.compared("==", 0.0).choose(-math.inf, (x > 0.0).choose(x, math.nan))
    return ((x > 0.0) & (x < math.inf)).choose(found, otherwise)


def _log1p(x: Number) -> Number:
    return (abs(x) < 0.5).choose(_log_of_ratio(x / (2 + x)), apply("log", 1 + x))


def _odds(x: Number) -> Number:
    """e^−|x|, which softplus and its derivative share. It goes no lower than 1e-307."""
    twos, excess = _reduced(-(abs(x) > 707.0).choose(707.0, abs(x)))
    scale = _power_of_two(twos)
    return scale + scale * excess


def _softplus(x: Number) -> Number:
    odds = _odds(x)
    return (x > 0.0).choose(x, 0.0) + _log_of_ratio(odds / (2 + odds))


def _sigmoid(x: Number) -> Number:
    odds = _odds(x)
    return (x > 0.0).choose(1.0, odds) / (1 + odds)


def _log1mexp(x: Number) -> Number:
    """As Mächler (2012) advises."""
    return (x < -math.log(2)).choose(apply("log1p", -apply("exp", x)), apply("log", -apply("expm1", x)))


def _pow(x: Number, y: Number) -> Number:
    size = y.compared("==", 0.0).choose(1.0, apply("exp", y * apply("log", abs(x))))
    is_whole, is_even = (each.compared("==", each + _ROUNDER - _ROUNDER) for each in (y, y * 0.5))
    return ((x < 0.0) & y.compared("!=", 0.0)).choose(
        is_whole.choose(is_even.choose(size, -size), math.nan), size
    )


def _from_scipy(name: str, x: Number) -> Number:
    module, flag = x.builder.module, ir.IntType(32)
    function = ir.Function(module, ir.FunctionType(DOUBLE, [DOUBLE, flag]), SPECIAL_FUNCTIONS[name])
    function.attributes.add("readnone")
    function.attributes.add("nounwind")
    return Number(x.builder, x.builder.call(function, [x.value, flag(0)]))


def _comparison(sign: str) -> Callable[[Number, Number], Number]:
    return lambda a, b: a.compared(sign, b).choose(1.0, 0.0)


def _holds(x: Number) -> Number:
    return x.compared("!=", 0.0)


_SHORT: dict[str, Callable[..., Number]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "truediv": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "sign": lambda x: (x > 0.0).choose(1.0, (x < 0.0).choose(-1.0, x)),
    "sqr": lambda x: x * x,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "maximum": lambda a, b: ((a > b) | a.compared("!=", a)).choose(a, b),
    "minimum": lambda a, b: ((a < b) | a.compared("!=", a)).choose(a, b),
    "lt": _comparison("<"),
    "le": _comparison("<="),
    "gt": _comparison(">"),
    "ge": _comparison(">="),
    "eq": _comparison("=="),
    "neq": _comparison("!="),
    "and": lambda a, b: (_holds(a) & _holds(b)).choose(1.0, 0.0),
    "or": lambda a, b: (_holds(a) | _holds(b)).choose(1.0, 0.0),
    "isinf": lambda x: abs(x).compared("==", math.inf).choose(1.0, 0.0),
    "switch": lambda condition, a, b: _holds(condition).choose(a, b),
}
LONG: dict[str, Callable[..., Number]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "log1mexp": _log1mexp,
    "softplus": _softplus,
    "sigmoid": _sigmoid,
    "pow": _pow,
    **{name: partial(_from_scipy, name) for name in SPECIAL_FUNCTIONS},
}


def apply(function: str, *operands: Number) -> Number:
    """Write one of `program.NUMPY_FUNCTIONS`. A long one stands once in a module, and LLVM copies it in."""
    if function in _SHORT:
        return _SHORT[function](*operands)
    builder, name = operands[0].builder, f"elementwise_{function}"
    if name not in builder.module.globals:
        inner = begin(builder.module, name, DOUBLE, [DOUBLE] * len(operands), inlined=True)
        inner.ret(LONG[function](*(Number(inner, each) for each in inner.function.args)).value)
    return Number(builder, builder.call(builder.module.globals[name], [each.value for each in operands]))
