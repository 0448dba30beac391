"""Writing LLVM's language in Python's notation: numbers, arrays, loops and functions."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

DOUBLE, WORD, POINTER, VOID = ir.DoubleType(), ir.IntType(64), ir.PointerType(), ir.VoidType()

# A product and a sum may be one instruction. Nothing else is reordered, and NaN keeps its meaning.
_FUSED = ("contract",)


def _arithmetic(for_doubles: str, for_words: str, *, reflected: bool = False) -> Callable[..., "Number"]:
    def method(self: "Number", other: "Number | float") -> "Number":
        pair = (self.like(other).value, self.value) if reflected else (self.value, self.like(other).value)
        if self.value.type == DOUBLE:
            return Number(self.builder, getattr(self.builder, for_doubles)(*pair, flags=_FUSED))
        return Number(self.builder, getattr(self.builder, for_words)(*pair))

    return method


@dataclass(frozen=True)
class Number:
    """A double, a 64-bit word or a truth, in the function that `builder` is writing."""

    builder: Any
    value: Any

    __add__ = __radd__ = _arithmetic("fadd", "add")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul")
    __sub__, __rsub__ = _arithmetic("fsub", "sub"), _arithmetic("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv", ""), _arithmetic("fdiv", "", reflected=True)
    __and__, __or__ = _arithmetic("", "and_"), _arithmetic("", "or_")
    __lshift__, __rshift__ = _arithmetic("", "shl"), _arithmetic("", "lshr")

    def like(self, other: "Number | float") -> "Number":
        """A Python number as a constant of this one's type."""
        return other if isinstance(other, Number) else Number(self.builder, self.value.type(other))

    def __neg__(self) -> "Number":
        return Number(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Number":
        return self.intrinsic("fabs")

    def __lt__(self, other: "Number | float") -> "Number":
        return self.compared("<", other)

    def __gt__(self, other: "Number | float") -> "Number":
        return self.compared(">", other)

    def compared(self, sign: str, other: "Number | float") -> "Number":
        """As in Python, NaN is unequal to everything, and neither less nor greater."""
        doubles = self.builder.fcmp_unordered if sign == "!=" else self.builder.fcmp_ordered
        compare = doubles if self.value.type == DOUBLE else self.builder.icmp_signed
        return Number(self.builder, compare(sign, self.value, self.like(other).value))

    def choose(self, if_true: "Number | float", if_false: "Number | float") -> "Number":
        """For a truth, one of two doubles."""
        sides = (each.value if isinstance(each, Number) else DOUBLE(each) for each in (if_true, if_false))
        return Number(self.builder, self.builder.select(self.value, *sides))

    def intrinsic(self, name: str) -> "Number":
        function = self.builder.module.declare_intrinsic(f"llvm.{name}", [DOUBLE])
        return Number(self.builder, self.builder.call(function, [self.value]))

    def reinterpreted(self) -> "Number":
        """A double's bits as a word, or a word's as a double."""
        return Number(
            self.builder, self.builder.bitcast(self.value, WORD if self.value.type == DOUBLE else DOUBLE)
        )

    def plus_in_any_order(self, term: "Number") -> "Number":
        """One step of a long sum, which may be split among the lanes of a vector."""
        return Number(
            self.builder, self.builder.fadd(self.value, term.value, flags=("reassoc", "nsz", *_FUSED))
        )

    def counted(self) -> "Number":
        """A truth as the word 1 or 0."""
        return Number(self.builder, self.builder.zext(self.value, WORD))

    def truncated(self) -> "Number":
        """The whole part of a double, as a word."""
        return Number(self.builder, self.builder.fptosi(self.value, WORD))

    def as_array(self, element: Any = DOUBLE) -> "Array":
        """The memory at the address that this word holds."""
        return Array(self.builder, self.builder.inttoptr(self.value, POINTER), element)


@dataclass(frozen=True)
class Array:
    """Memory that holds doubles or words."""

    builder: Any
    pointer: Any
    element: Any = DOUBLE

    @classmethod
    def variable(cls, builder: Any, element: Any = DOUBLE) -> "Array":
        """Room for one number that can change, which LLVM will keep in a register."""
        with builder.goto_entry_block():
            builder.position_at_start(builder.block)
            room = builder.alloca(element)
        return cls(builder, builder.bitcast(room, POINTER), element)

    def shifted(self, by: Number | int) -> "Array":
        step = by.value if isinstance(by, Number) else WORD(by)
        moved = self.builder.gep(self.pointer, [step], inbounds=True, source_etype=self.element)
        return Array(self.builder, moved, self.element)

    def __getitem__(self, place: Number | int) -> Number:
        return Number(self.builder, self.builder.load(self.shifted(place).pointer, typ=self.element))

    def __setitem__(self, place: Number | int, value: Number | float) -> None:
        stored = value.value if isinstance(value, Number) else self.element(value)
        self.builder.store(stored, self.shifted(place).pointer)


@contextmanager
def counting(stop: Number, start: Number | int = 0, *, interleaved: bool = False) -> Iterator[Number]:
    """A loop, as ``for i in range(start, stop)``.

    An `interleaved` one works on four vectors at once, so that a long series need not wait for its own terms.
    """
    builder, first = stop.builder, stop.like(start)
    before, test, body, after = builder.block, *(builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = Number(builder, builder.phi(WORD))
    index.value.add_incoming(first.value, before)
    builder.cbranch((index < stop).value, body, after)
    builder.position_at_end(body)
    yield index
    index.value.add_incoming((index + 1).value, builder.block)
    again = builder.branch(test)
    if interleaved:
        module = builder.module
        hint = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(4)])
        identity = module.add_metadata([str(len(module.metadata))])
        identity.operands = identity, hint  # LLVM knows a loop's hints by a node that names itself
        again.set_metadata("llvm.loop", identity)
    builder.position_at_end(after)


def provided(condition: Number) -> AbstractContextManager[Any]:
    """As ``if condition``."""
    return condition.builder.if_then(condition.value)


@contextmanager
def while_holds(condition: Callable[[], Number]) -> Iterator[None]:
    """As ``while condition()``."""
    builder = (holds := condition()).builder
    body, after = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(holds.value, body, after)
    builder.position_at_end(body)
    yield
    builder.cbranch(condition().value, body, after)
    builder.position_at_end(after)


def begin(module: Any, name: str, result: Any, arguments: Sequence[Any], *, inlined: bool = False) -> Any:
    """A builder at the start of a new function."""
    function = ir.Function(module, ir.FunctionType(result, arguments), name)
    function.attributes.add("nounwind")
    if inlined:
        function.attributes.add("alwaysinline")
        function.linkage = "internal"
    return ir.IRBuilder(function.append_basic_block())


@contextmanager
def step(
    module: Any, name: str, arrays: Sequence[Any], words: int
) -> Iterator[tuple[list[Array], list[Number]]]:
    """A function that takes one pointer, to its arrays' addresses and then so many more `words`.

    `arrays` has the type of each one's elements. An array that is written must overlap no other.
    """
    builder = begin(module, f"{name}_body", VOID, [POINTER] * len(arrays) + [WORD] * words, inlined=True)
    pointers, numbers = builder.function.args[: len(arrays)], builder.function.args[len(arrays) :]
    for pointer in pointers:
        pointer.add_attribute("noalias")
    yield (
        [Array(builder, *each) for each in zip(pointers, arrays, strict=True)],
        [Number(builder, each) for each in numbers],
    )
    builder.ret_void()
    outer = begin(module, name, VOID, [POINTER])
    given = [Array(outer, outer.function.args[0], WORD)[k] for k in range(len(arrays) + words)]
    passed = [each.as_array().pointer if k < len(arrays) else each.value for k, each in enumerate(given)]
    outer.call(builder.function, passed)
    outer.ret_void()
