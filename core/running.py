"""What every long computation shares: its seed, its progress bar, and where its parts run."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from stratalens.core.errors import InputError, require_count
from stratalens.core.files.limits import MOST_DRAWS

type Report = Callable[[str, float], None]
"""Told what is being done, and the share of that which is finished."""

type ProgressOption = bool | Report

_worker = threading.local()


def silent(task: str, share: float) -> None:
    """The report that shows nothing."""


def choose_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one, which the result records so that it can be repeated."""
    if seed is None:
        return int(np.random.SeedSequence().generate_state(1)[0])
    require_count("seed", seed, least=0)
    return int(seed)


def require_draws(draws: int, chains: int) -> None:
    """Refuse a posterior sample that is too small to check, or too large to hold."""
    require_count("chains", chains, most=64)
    require_count("draws", draws, least=20, most=MOST_DRAWS // chains)


def stream(seed: int, *path: int) -> np.random.Generator:
    """The random numbers of one part of a job. They depend on its place, not on who runs it or when."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=path))


def generator(seed: int | np.random.Generator | None) -> np.random.Generator:
    """The random numbers for a simulation, which may go on from the caller's own."""
    return seed if isinstance(seed, np.random.Generator) else stream(choose_seed(seed))


def _is_unwatched() -> bool:
    """Whether rich would surely draw nothing, which can be told in less time than it takes to import it."""
    if {"IPython", "rich.console"} & sys.modules.keys() or {"FORCE_COLOR", "TTY_COMPATIBLE"} & set(
        os.environ
    ):
        return False
    with suppress(AttributeError, ValueError):  # stderr may be missing, closed, or not a file
        return not sys.stderr.isatty()
    return True


@contextmanager
def reporting(progress: ProgressOption) -> Iterator[Report]:
    """A report that draws a bar on stderr, if `progress` is true and someone can be watching."""
    if callable(progress):
        yield progress
        return
    if not progress or _is_unwatched():
        yield silent
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield silent
        return
    parts = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*parts, console=console, transient=True, redirect_stdout=False) as bar:
        line = bar.add_task("Reading the data", total=1.001)  # a finished bar would stop its clock
        yield lambda task, share: bar.update(line, description=printable(task), completed=share)


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a label cannot steer a terminal."""
    return "".join(
        char if char.isprintable() or (char.isspace() and char > "\x7f") else repr(char)[1:-1]
        for char in text
    )


def as_executor(executor: Any) -> Executor | None:
    """The user's executor, which may be a Dask client."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            "executor= takes a concurrent.futures.Executor, such as ProcessPoolExecutor(), or a Dask client."
        )
    return cast(Executor | None, executor)


def run_all[T](
    function: Callable[..., T],
    jobs: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    report: Report = silent,
    task: str = "",
    *,
    threads: bool = False,
) -> list[T]:
    """Call `function` with each job's arguments, here or on the executor. Results keep the jobs' order.

    With `threads` and no executor, the jobs share the spare cores. That pays if they spend their time on
    large arrays, for which NumPy lets go of the interpreter. An error cancels the jobs not yet begun.
    """
    executor, results = as_executor(executor), []
    with ExitStack() as stack:
        if executor is None and threads and (workers := min(spare_cores(), len(jobs))) > 1:
            stack.enter_context(one_thread())
            executor = pool = ThreadPoolExecutor(workers)
            stack.callback(pool.shutdown, cancel_futures=True)
        futures = [] if executor is None else [executor.submit(as_worker, function, *job) for job in jobs]
        try:
            for position, job in enumerate(jobs):
                if task:
                    report(task, position / len(jobs))
                results.append(futures[position].result() if futures else function(*job))
        finally:
            for future in futures[len(results) :]:
                future.cancel()
    return results


def spare_cores() -> int:
    """How many threads a computation may start: one if it already runs as part of a parallel job."""
    if multiprocessing.parent_process() is not None or getattr(_worker, "busy", False):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def as_worker[T](function: Callable[..., T], *arguments: Any) -> T:
    """Call a function as one part of a parallel job."""
    _worker.busy = True
    try:
        return function(*arguments)
    finally:
        _worker.busy = False


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # so that its BLAS is among those found

    return ThreadpoolController()


class _SharedLimit:
    """BLAS has one setting for the whole process, so the first to come sets it and the last restores it."""

    def __init__(self) -> None:
        self.lock, self.holders, self.restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.holders:
                self.restore.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self.holders += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.holders -= 1
            if not self.holders:
                self.restore.close()


_limit = _SharedLimit()


def one_thread() -> AbstractContextManager[None]:
    """Hold BLAS to one thread: the matrices here are small, and more threads only spin.

    Any number of threads may hold it at once.
    """
    return _limit
