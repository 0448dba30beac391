"""CPU time and peak memory of the exact intervals for the prevented fraction.

    python benchmarks/exact_speed.py

The R package PF is not run. Its times are a stated baseline, from a machine of the same kind.
"""

import resource
import sys
import time

import stratalens as sl

CASES = [((20, 100), (45, 100), 8.0), ((60, 300), (135, 300), 60.0), ((8, 18_198), (162, 18_325), None)]


def main() -> None:
    sl.prevented_fraction(vaccinated=(1, 5), control=(3, 5), method="exact")
    for vaccinated, control, baseline in CASES:
        for method in ("exact", "exact-two-sided"):
            start = time.process_time()
            pf = (
                sl.prevented_fraction(vaccinated=vaccinated, control=control, method=method)
                .summary()
                .loc["pf"]
            )
            seconds = time.process_time() - start
            ratio = f", {baseline / seconds:.0f} times R's {baseline:g} s" if baseline else ""
            print(
                f"{vaccinated} against {control}, {method}: {pf.lower:.4f} to {pf.upper:.4f} in "
                f"{seconds:.2f} s{ratio}"
            )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"Peak memory of the process: {peak:.2f} GB")


if __name__ == "__main__":
    main()
