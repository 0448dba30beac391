"""Machine code on disk. The cache only saves time: whatever is wrong with it, the code is compiled again."""

import json
import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from platformdirs import user_cache_path

from stratalens.bayes.native.density import MachineCode
from stratalens.bayes.native.program import Instruction, Loop, Program
from stratalens.core.errors import InputError
from stratalens.core.llvm.machine import processor
from stratalens.core.results.storage import replacing

_DIGEST = sha256().digest_size
_NO_FOLDER = (OSError, InputError, RuntimeError)  # the last is for a user who has no home


def cache_folder() -> Path:
    return Path(os.environ.get("STRATALENS_CACHE") or user_cache_path("stratalens", appauthor=False))


def load(description: str) -> MachineCode | None:
    """The code for a `description`, which must name all that the code is made from. None unless it is whole.

    A file is a checksum, the program as a line of JSON, and the object file.
    """
    with suppress(*_NO_FOLDER):
        saved = (path := _path(description)).read_bytes()
        if saved[:_DIGEST] == _checksum(path.name, saved[_DIGEST:]):
            return _read(saved[_DIGEST:])
    return None


def keep(description: str, compiled: MachineCode) -> MachineCode:
    """Save the code if that can be done, and give it back just as a later process will load it.

    The file is written under another name and then moved, so processes that compile at once do not meet.
    """
    content = json.dumps(compiled.program).encode() + b"\n" + compiled.code
    with suppress(*_NO_FOLDER):
        (path := _path(description)).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write_bytes(_checksum(path.name, content) + content)
    return _read(content)


def _path(description: str) -> Path:
    return cache_folder() / f"{sha256(f'{description}{processor()}'.encode()).hexdigest()}.density"


def _checksum(name: str, content: bytes) -> bytes:
    return sha256(name.encode() + content).digest()


def _read(content: bytes) -> MachineCode:
    text, code = content.split(b"\n", 1)
    instructions, stages, loops, *outputs = json.loads(text)
    instructions, loops = [Instruction(*each) for each in instructions], [Loop(*each) for each in loops]
    return MachineCode(Program(instructions, stages, loops, *outputs), code)
