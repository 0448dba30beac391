"""CPU time to read a survey of 500 columns, as a multiple of the time that pandas takes in the same run.

    python benchmarks/reading_speed.py [ROWS ...]

The time of the process that parses a binary file is included. Each time is the least of several.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import stratalens as sl

COLUMNS = 500
TARGET = 5
ANSWERS = {1: "Never", 2: "Rarely", 3: "Sometimes", 4: "Often", 5: "Always", 9: "Refused"}
PANDAS: dict[str, Callable[[Path], object]] = {
    "csv": pd.read_csv,
    "dta": pd.read_stata,
    "sav": pd.read_spss,
    "xlsx": partial(pd.read_excel, engine="openpyxl"),
}


def write_survey(stem: Path, rows: int) -> None:
    """Of every ten columns, seven are coded answers with gaps, two are measurements and one is text."""
    rng, columns = np.random.default_rng(1), {}
    for number in range(COLUMNS):
        if number % 10 < 7:
            columns[f"q{number}"] = rng.choice([*ANSWERS, np.nan], rows)
        elif number % 10 < 9:
            columns[f"x{number}"] = rng.normal(50, 10, rows).round(2)
        else:
            columns[f"t{number}"] = rng.choice(["north", "south", "east", "west"], rows)
    survey, labels = pd.DataFrame(columns), {name: ANSWERS for name in columns if name[0] == "q"}
    survey.to_csv(stem.with_suffix(".csv"), index=False, float_format="%g")
    survey.to_excel(stem.with_suffix(".xlsx"), index=False)
    pyreadstat.write_dta(survey, stem.with_suffix(".dta"), variable_value_labels=labels)
    pyreadstat.write_sav(survey, stem.with_suffix(".sav"), variable_value_labels=labels)


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def least_seconds(read: Callable[[Path], object], path: Path) -> float:
    times: list[float] = []
    while len(times) < 7 and sum(times) < 4:
        start = cpu_seconds()
        read(path)
        times.append(cpu_seconds() - start)
    return min(times)


def main() -> None:
    for rows in map(int, sys.argv[1:] or [100, 2000]):
        with tempfile.TemporaryDirectory() as folder:
            write_survey(stem := Path(folder, "survey"), rows)
            for suffix, read in PANDAS.items():
                ours, theirs = (
                    least_seconds(each, stem.with_suffix(f".{suffix}")) for each in (sl.read_table, read)
                )
                print(
                    f"{rows:,} rows, {suffix}: {ours:.3f} s against {theirs:.3f} s, {ours / theirs:.2f} "
                    f"times pandas (target: at most {TARGET})"
                )


if __name__ == "__main__":
    main()
