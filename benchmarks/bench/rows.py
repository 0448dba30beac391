"""From measurements to the rows of the table."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from jobs import SLOWEST_START, Growth, Job, Peer
from measuring import Run


class Row(NamedTuple):
    """One comparison. The table has a line for each job, and leaves out the other's time and the answers."""

    job: str
    stratalens: str
    beside: str
    theirs: str
    ratio: str = ""
    target: str = ""
    answers: str = ""

    def __str__(self) -> str:
        return "; ".join(filter(None, self))


DIFFER = "**differ**"


def table(rows: Iterable[Row]) -> Iterator[str]:
    yield "| job | stratalens | ratio to | target |\n|---|---|---|---|"
    for job, group in groupby(rows, key=lambda row: row.job):
        own = list(group)
        ratios = "<br>".join(f"{row.beside}: {row.ratio or row.theirs}" for row in own)
        targets = "<br>".join(row.target for row in own).removesuffix("<br>")
        yield f"| {job} | {own[0].stratalens} | {ratios} | {targets} |"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def _cost(run: Run) -> str:
    unit, scale = ("s", 1) if run.seconds >= 1 else ("ms", 1000)
    time = f"{_figure(scale * run.seconds)} ({_figure(scale * run.cpu)}) {unit}"
    return f"{'over ' * run.stopped}{time}, {run.memory / 1e9:.2f} GB"


def _verdict(target: str, clock: bool, cpu: bool, stopped: bool = False) -> str:
    if clock and cpu:
        return f"{target}: met"
    which = "on the clock" if cpu else "in CPU" if clock else ""
    return f"{target}: **{'not shown' if stopped else 'missed'}** {which}".strip()


def _agreement(ours: Run, theirs: Run) -> str:
    """Likelihoods agree to 0.001. Posteriors, whose default priors differ, agree to half an SD."""
    compared = [name for name in ("vpc", "pcv") if name in theirs.answers]
    parts = []
    for name in compared:
        a, b = ours.answers[name], theirs.answers[name]
        close = abs(a - b) <= ours.answers.get(f"{name}_sd", 0.002) / 2
        parts.append(f"{name.upper()} {a:.3f} / {b:.3f}{'' if close else f' {DIFFER}'}")
    if "ess" in theirs.answers:
        a, b = ours.answers["ess"], theirs.answers["ess"]
        parts.append(f"ESS {a:,.0f} / {b:,.0f}{'' if a >= b else ' **lower**'}")
    return ", ".join(parts) or "none in time"


def beside_peer(job: Job, peer: Peer, ours: Run, theirs: Run | None) -> Row:
    if theirs is None:
        return Row(job.title, _cost(ours), peer.label, "skipped: not installed")
    worth = ours.answers["ess"] / theirs.answers.get("ess", float("inf")) if job.per_ess else 1
    clock, cpu = worth * theirs.seconds / ours.seconds, worth * theirs.cpu / ours.cpu
    ratio = f"{'over ' * theirs.stopped}{_figure(clock)} ({_figure(cpu)}){' in ESS/s' * job.per_ess}"
    least = peer.target
    target = _verdict(f"≥ {least:g}", clock >= least, cpu >= least, theirs.stopped) if least else ""
    return Row(job.title, _cost(ours), peer.label, _cost(theirs), ratio, target, _agreement(ours, theirs))


def from_cold(job: Job, ours: Run, theirs: Run | None) -> Row:
    return beside_peer(job, Peer("bambi", job.cold), ours, theirs)._replace(job=f"{job.title}, cold")


def at_most(title: str, ours: Run, beside: str, other: Run | None, most: float) -> Row:
    if other is None:
        return Row(title, _cost(ours), beside, "skipped: not installed")
    clock, cpu = ours.seconds / other.seconds, ours.cpu / other.cpu
    verdict = _verdict(f"≤ {most:g}", clock <= most, cpu <= most)
    return Row(title, _cost(ours), beside, _cost(other), f"× {_figure(clock)} ({_figure(cpu)})", verdict)


def grown(growth: Growth, small: Run, large: Run) -> Iterator[Row]:
    yield (row := at_most(growth.title, large, "the smaller", small, growth.most))
    if growth.frames:
        frames = 1 + large.memory / large.answers["frame"]
        verdict = _verdict(f"≤ {growth.frames:g}", *[frames <= growth.frames] * 2)
        yield row._replace(beside="the frame's memory", theirs="", ratio=f"× {frames:.1f}", target=verdict)


def started(command: str, ours: Run, imports: Run) -> Row:
    return at_most(f"`stratalens {command.split()[0]}`", ours, "its imports", imports, SLOWEST_START)
