"""Time and peak memory of a Gaussian growth MAIHDA, at 5,000 and 50,000 people with 5 waves each.

    python benchmarks/panel_growth.py [reml] [bayes]

Each size runs in a process of its own. A small fit comes first, so that imports and compiling are not timed.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import stratalens as sl


def measure(people: int, method: str) -> tuple[float, float, float]:
    for count, draws in ((300, 20), (people, 1000)):
        data = sl.simulate.maihda_data(count, vpc=0.2, waves=5, seed=1)
        start = time.process_time()
        result = sl.maihda(
            data.attrs["formula"],
            data,
            id="id",
            time="time",
            method=method,
            draws=draws,
            seed=1,
            progress=False,
        )
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), result.summary().estimate["vpc"]


def main(methods: list[str]) -> None:
    for method in methods:
        seconds = {}
        for people in (5_000, 50_000):
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
                seconds[people], peak, vpc = pool.submit(measure, people, method).result()
            print(
                f"{method}, {people:,} people: {seconds[people]:.1f} CPU s, peak {peak:.2f} GB, VPC {vpc:.3f}"
            )
        print(f"{method}: ten times the people take {seconds[50_000] / seconds[5_000]:.1f} times as long")


if __name__ == "__main__":
    main(sys.argv[1:] or ["reml", "bayes"])
