"""Run a parser in a process of its own, where a damaged file can crash it without ending the user's."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

PARSERS = Path(__file__).with_name("parsers.py")


class ParserError(Exception):
    """The parser refused the file, crashed, or outran its memory or time."""


def parse_isolated(parser: str, file: Path, size: int, *, seconds: float = 60, **settings: Any) -> Any:
    """What that function of `parsers` returns. It gets memory and time in step with the unpacked `size`."""
    memory, seconds = 10**9 + 200 * size, seconds + size / 10**5
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(PARSERS)],
            input=pickle.dumps((sys.path, memory, parser, str(file), settings)),
            capture_output=True,
            timeout=seconds,
            # Each thread of these libraries reserves address space, which is what is capped.
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ParserError(f"its reader had not finished after {seconds:.0f} seconds") from None
    if done.returncode:
        starved = b"memory allocation" in done.stderr or b"MemoryError" in done.stderr
        raise ParserError("it asks for too much memory" if starved else "it crashed its reader")
    failure, value = pickle.loads(done.stdout)
    if failure:
        raise ParserError(failure)
    return value
