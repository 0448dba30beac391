"""CPU time and peak memory of clustered tables.

    python benchmarks/table_speed.py

The R package rTableICC is not run. Its time is a stated baseline, from a machine of the same kind.
"""

import resource
import statistics
import sys
import time

import numpy as np

import stratalens as sl

R_SECONDS = 0.051
DRAWS = 10_000
EVERYTHING = ("cluster_size", "records", "g_t", "g_tilde")


def seconds_a_table(keep: tuple[str, ...], seed: int) -> float:
    p = [[0.1, 0.2, 0.1], [0.3, 0.1, 0.2]]
    start = time.process_time()
    sl.simulate.table(p, n=200, clusters=50, icc=0.3, draws=DRAWS, keep=keep, seed=seed)
    return (time.process_time() - start) / DRAWS


def main() -> None:
    # The peak never falls, so memory is measured first.
    p = np.full((10, 10), 0.01)
    for draws, keep in ((DRAWS, ()), (100, EVERYTHING)):
        sl.simulate.table(p, cluster_sizes=[50] * 100, icc=0.3, draws=draws, keep=keep, seed=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(
            f"{draws:,} tables of 10 x 10, 100 clusters of 50, {'every output' if keep else 'counts'}: "
            f"the process peaks at {peak:.0f} MB (target: under 500)"
        )
    for keep in ((), EVERYTHING):
        seconds = statistics.median(seconds_a_table(keep, seed) for seed in range(5))
        print(
            f"{DRAWS:,} tables of 2 x 3, 200 members in 50 clusters, {'every output' if keep else 'counts'}: "
            f"{seconds * 1e6:.1f} microseconds a table, {R_SECONDS / seconds:,.0f} times R's "
            "speed (target: 500)"
        )


if __name__ == "__main__":
    main()
