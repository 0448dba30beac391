"""Run stratalens and its peers on the same data, and print the table of docs/performance.md.

It needs Linux and a quiet machine. Name some jobs to run only those. It fails if answers differ.
Each comparison is printed in full as it ends, with the peer's time and both answers.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec
from itertools import chain
from math import inf
from pathlib import Path
from typing import Any

import rows
from jobs import FURTHER, GROWTH, JOBS, MOST_ADDED, STARTS, Growth, Job, Peer
from measuring import HERE, Run, command, measure

PROGRAMS = {"bambi": "by_bambi.py", "mixedlm": "by_mixedlm.py", "lme4": "by_r.R", "brms": "by_r.R"}
TURNS = 11


@cache
def installed(package: str) -> bool:
    if not PROGRAMS[package].endswith(".R"):
        return find_spec(package) is not None
    check = ["Rscript", "-e", f"find.package(c('jsonlite', '{package}'))"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def middle(runs: list[Run]) -> Run:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def caches_in(place: Path) -> dict[str, str]:
    return {"PYTENSOR_FLAGS": f"base_compiledir={place}"} | dict.fromkeys(
        ["NUMBA_CACHE_DIR", "STRATALENS_CACHE"], str(place)
    )


def task_of(job: Job, folder: Path) -> dict[str, Any]:
    task = job.model | {"task": job.task, "replicates": job.replicates, "draws": 1000}
    return task | {"file": str(folder / task["file"]), "saved": str(folder / "compiled.rds")}


def by_peer(peer: Peer, task: dict[str, Any], limit: float = inf, **options: Any) -> Run | None:
    if not installed(peer.package):
        return None
    return measure(command(PROGRAMS[peer.package], task | peer._asdict()), limit, **options)


def race_likelihood(job: Job, task: dict[str, Any]) -> Iterator[rows.Row]:
    """A single fit is so short that the machine's drift would decide its ratio, so the sides take turns."""
    ours, theirs = list[Run](), {peer: list[Run]() for peer in job.peers}
    for _ in range(1 if job.replicates else TURNS):
        ours.append(measure(command("by_stratalens.py", task)))
        for peer, runs in theirs.items():
            if not (runs and runs[0].seconds > 3) and (run := by_peer(peer, task)):
                runs.append(run)
    for peer, runs in theirs.items():
        yield rows.beside_peer(job, peer, middle(ours), middle(runs) if runs else None)


@cache
def cold_bambi(title: str, folder: Path) -> Run | None:
    """bambi with empty caches, on the job of that title."""
    job, place = next(job for job in JOBS.values() if job.title == title), Path(tempfile.mkdtemp(dir=folder))
    return by_peer(Peer("bambi"), task_of(job, folder), environment=caches_in(place))


def beside_cold_bambi(title: str, ours: Run, folder: Path, most: float) -> rows.Row:
    return rows.at_most(title, ours, "bambi on health, cold", cold_bambi(JOBS["health"].title, folder), most)


def further(folder: Path) -> Iterator[rows.Row]:
    """The most that a first fit takes over a second one, among further families, links and priors."""

    def run(model: dict[str, Any]) -> Run:
        task = task_of(replace(JOBS["health"], model=model), folder)
        return measure(command("by_stratalens.py", task), environment=caches_in(folder / "cache-further"))

    run(JOBS["health"].model)
    added = {}
    for name, model in FURTHER.items():
        first, again = run(model), run(model)
        added[name] = replace(first, seconds=first.seconds - again.seconds, cpu=first.cpu - again.cpu)
    slowest = max(added, key=lambda name: added[name].seconds)
    row = beside_cold_bambi("added by a further family, link or prior", added[slowest], folder, MOST_ADDED)
    yield row._replace(answers=", ".join(f"{name} {each.seconds:.1f} s" for name, each in added.items()))


def race_posterior(job: Job, task: dict[str, Any], folder: Path, limit: float) -> Iterator[rows.Row]:
    place = Path(tempfile.mkdtemp(dir=folder))
    own = partial(measure, command("by_stratalens.py", task), environment=caches_in(place))
    cold = own()
    if job.cold:
        yield rows.from_cold(job, cold, cold_bambi(job.title, folder))
    if job.first:
        yield beside_cold_bambi(f"{job.title}, cold", cold, folder, job.first)
    ours = own()
    if ours.seconds < 30:
        ours = middle([ours, own(), own()])
    for peer in job.peers:
        environment = caches_in(folder / "cache-bambi")
        if peer.package == "bambi":
            by_peer(peer, task | {"draws": 2}, environment=environment)  # fills its caches
        to_judge = 1.1 * (peer.target or 0) * max(ours.seconds, 1.1 * ours.cpu / (os.cpu_count() or 1))
        theirs = by_peer(peer, task, max(limit, to_judge), environment=environment, await_answer=job.per_ess)
        yield rows.beside_peer(job, peer, ours, theirs)


def race(job: Job, folder: Path, limit: float) -> Iterator[rows.Row]:
    task = task_of(job, folder)
    return race_posterior(job, task, folder, limit) if job.task == "posterior" else race_likelihood(job, task)


def grow(growth: Growth) -> Iterator[rows.Row]:
    runs = []
    for size in (0, 1):
        task = {"design": dict(growth.design), "options": dict(growth.options), "covariate": growth.covariate}
        for name, values in growth.sizes.items():
            task["options" if name in growth.options else "design"][name] = values[size]
        runs.append(measure(command("by_size.py", task)))
    return rows.grown(growth, *runs)


def start(arguments: str, libraries: str) -> rows.Row:
    pair = (
        [str(Path(sys.executable).with_name("stratalens")), *arguments.split()],
        [sys.executable, "-c", f"import {libraries}"],
    )
    runs = [[measure(each) for each in pair] for _ in range(11)]
    return rows.started(arguments, *(middle(list(each)) for each in zip(*runs, strict=True)))


def comparisons(names: list[str], data: Path, limit: float) -> Iterator[rows.Row]:
    with tempfile.TemporaryDirectory() as folder:
        if {*JOBS, "further"} & set(names):
            subprocess.run([sys.executable, HERE / "write_data.py", data, folder], check=True)
        for name in names:
            if name in JOBS:
                yield from race(JOBS[name], Path(folder), limit)
            elif name in GROWTH:
                yield from chain.from_iterable(map(grow, GROWTH[name]))
            elif name == "further":
                yield from further(Path(folder))
            else:
                yield from map(start, STARTS, STARTS.values())


def main() -> None:
    every = ["further", *JOBS, *GROWTH, "start"]
    parser = argparse.ArgumentParser(prog="bench", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of: {', '.join(every)}")
    parser.add_argument("--data", type=Path, default=Path("../shared/data/maihda"), help="the files' folder")
    parser.add_argument(
        "--limit",
        type=float,
        default=200,
        help="seconds after which a sampler is stopped, if its target can be judged",
    )
    given = parser.parse_args()
    names = given.jobs or every
    if unknown := set(names) - set(every):
        parser.error(f"there is no job {', '.join(sorted(unknown))}")
    if {*JOBS, "further"} & set(names) and not (given.data / "tutorial.dta").exists():
        parser.error(f"{given.data} has no tutorial.dta; name the folder of the reference data with --data")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the contestant is ended too
    found = []
    for row in comparisons(names, given.data, given.limit):
        print(row, file=sys.stderr, flush=True)
        found.append(row)
    print(*rows.table(found), sep="\n")
    if any(rows.DIFFER in row.answers for row in found):
        sys.exit("Some answers differ.")


if __name__ == "__main__":
    main()
