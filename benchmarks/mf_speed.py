"""CPU time of 10,000 nested MF replicates: python benchmarks/mf_speed.py hier_lung.csv"""

import sys
import time

import numpy as np

import stratalens as sl

R_SECONDS = 3.2  # the stated baseline for the R package MF; R is not run here


def main(path: str) -> None:
    data, analyse, seconds = sl.read_table(path), sl.mitigated_fraction, []
    for seed in range(11):
        start = time.process_time()
        analyse(
            "lung ~ tx + room/pen/litter",
            data,
            vaccinated="vac",
            control="con",
            by=["room", "pen", "litter"],
            bootstrap=10_000,
            seed=seed,
            progress=False,
        ).summary()
        seconds.append(time.process_time() - start)
    median = np.median(seconds)
    print(f"first call {seconds[0]:.3f} s, median {median:.3f} s: {R_SECONDS / median:.0f} times R's speed")


if __name__ == "__main__":
    main(sys.argv[1])
