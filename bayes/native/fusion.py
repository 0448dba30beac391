"""Gathering elementwise instructions and their sums into loops, so that few arrays are ever written.

An instruction's stage is the least that lets all its inputs be finished, but an input that can be had in the
same pass does not have to be. The instructions of one stage that feed each other are then one loop.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from stratalens.bayes.native.program import Axes, Instruction, Loop, Program


def _in_loop(instruction: Instruction) -> bool:
    return instruction.varies and instruction.operation in {"apply", "sum"}


def operands(instructions: Sequence[Instruction], place: int) -> Iterator[tuple[int, Axes]]:
    """The inputs of an instruction in a loop, each with the axes of the loop that it runs along."""
    own = instructions[place]
    along = own.details[1] if own.operation == "apply" else [range(instructions[own.inputs[0]].ndim)]
    return zip(own.inputs, map(tuple, along), strict=True)


def _loop_ndim(instructions: Sequence[Instruction], place: int) -> int:
    own = instructions[place]
    return own.ndim if own.operation == "apply" else instructions[own.inputs[0]].ndim


def _same_pass(instructions: Sequence[Instruction], source: int, user: int) -> bool:
    made = instructions[source]
    both = _in_loop(instructions[user]) and made.varies and made.operation == "apply"
    return both and made.ndim == _loop_ndim(instructions, user)


def schedule(
    instructions: Sequence[Instruction], value: int, gradient: int
) -> tuple[Program, list[list[int]]]:
    """The program, and the instructions that each of its loops does."""
    stages: list[int] = []
    for place, each in enumerate(instructions):
        waits = [stages[k] + (not _same_pass(instructions, k, place)) for k in each.inputs]
        stages.append(max(waits, default=1) if each.varies else 0)

    groups = _groups(instructions, stages)
    group_of = {place: k for k, group in enumerate(groups) for place in group}
    stored = {value, gradient} | {
        source
        for place, each in enumerate(instructions)
        for source in each.inputs
        if group_of.get(source) != group_of.get(place)
    }
    loops = []
    for k, group in enumerate(groups):
        reads = [
            (source, axes)
            for place in group
            for source, axes in operands(instructions, place)
            if group_of.get(source) != k and (axes or instructions[source].operation != "constant")
        ]
        ndim = _loop_ndim(instructions, group[0])
        writes = [
            (
                place,
                tuple(
                    instructions[place].details[0] if instructions[place].operation == "sum" else range(ndim)
                ),
            )
            for place in group
            if place in stored
        ]
        loops.append(Loop(f"loop_{k}", ndim, list(dict.fromkeys(reads)), writes))
    return Program(instructions, stages, loops, value, gradient), groups


def _groups(instructions: Sequence[Instruction], stages: Sequence[int]) -> list[list[int]]:
    """Single numbers need no common length, so all those of a stage go together."""
    leader = list(range(len(instructions)))
    first_number: dict[int, int] = {}

    def root(place: int) -> int:
        while leader[place] != place:
            place = leader[place]
        return place

    members = [place for place, each in enumerate(instructions) if _in_loop(each)]
    for place in members:
        partners = [source for source in instructions[place].inputs if stages[source] == stages[place]]
        if _loop_ndim(instructions, place) == 0:
            partners.append(first_number.setdefault(stages[place], place))
        for partner in partners:
            leader[root(place)] = root(partner)
    groups = defaultdict(list)
    for place in members:
        groups[root(place)].append(place)
    return list(groups.values())
