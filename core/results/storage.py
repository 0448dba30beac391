"""Results on disk: netCDF with a format version, no pickles, and never half written."""

import hashlib
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path

import xarray as xr

from stratalens.core.errors import InputError
from stratalens.core.files.isolated import ParserError, parse_isolated
from stratalens.core.files.limits import require_unpacked_size
from stratalens.core.results.tree import ResultTree

FORMAT_VERSION = 2
"""Format 2 added the groups that give a stratum's value over its members. Format 1 is read as it is."""

SEAL = b"\nstratalens sha256 "
"""Follows the netCDF data, where other readers ignore it, and is followed by their digest."""

type PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """The path, if a file can be put there. Long jobs ask first, so that their work is not lost."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write to {str(path)!r}: it is a folder or a device.", "Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write to {str(path)!r}: the folder {str(target.parent)!r} does not exist.")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise InputError(f"Cannot write to {str(path)!r}: permission denied.")
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file that takes the place of `path` only once it is whole."""
    target = check_writable(path)
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write to {str(path)!r}: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def check_result_path(path: PathLike) -> None:
    """Refuse a path that cannot be written, or that holds something other than a netCDF file."""
    target = check_writable(path)
    if target.exists() and target.stat().st_size and target.suffix != ".nc":
        with target.open("rb") as existing:
            if existing.read(4) != b"\x89HDF":
                raise InputError(
                    f"{str(path)!r} exists and is not a saved result.", "Choose a name ending in .nc."
                )


def write_tree(tree: xr.DataTree, path: PathLike) -> None:
    from stratalens.core.results import netcdf  # only saving and loading wait for h5py

    check_result_path(path)
    with replacing(path) as temporary:
        try:
            netcdf.write_plain(tree, temporary)
        except netcdf.NotPlainError:
            checked = {
                node.path: {
                    name: {"fletcher32": True}
                    for name, each in node.data_vars.items()
                    if netcdf.has_checksum(each.variable)
                }
                for node in tree.subtree
            }
            tree.to_netcdf(temporary, engine="h5netcdf", encoding=checked)
        digest = _digest(temporary, temporary.stat().st_size)
        with temporary.open("ab") as stream:
            stream.write(SEAL + digest)


def _digest(file: Path, length: int) -> bytes:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while part := stream.read(min(2**22, length - stream.tell())):
            digest.update(part)
    return digest.digest()


def _require_intact(source: Path) -> None:
    """Damage can crash or hang the HDF5 library, or change a label unseen, so look for it first."""
    size = source.stat().st_size
    length = max(size - len(SEAL) - hashlib.sha256().digest_size, 0)
    with source.open("rb") as stream:
        is_hdf5 = stream.read(4) == b"\x89HDF"
        stream.seek(length)
        ending = stream.read()
    if ending.startswith(SEAL):
        if ending != SEAL + _digest(source, length):
            raise ParserError("it has changed since it was saved")
    elif is_hdf5:
        parse_isolated("hdf5", source, size, seconds=15)
    else:
        raise ParserError("it does not begin as one does")


def _read_groups(source: Path, name: str) -> tuple[int, dict[str, xr.Dataset]]:
    """The format's version, or 0 if the file is not ours; and its groups, if that version can be read."""
    import h5py

    from stratalens.core.results import netcdf

    def read(
        file: netcdf.PlainFile | xr.DataTree, datasets: Callable[[], dict[str, xr.Dataset]]
    ) -> tuple[int, dict[str, xr.Dataset]]:
        version = file.attrs.get("format_version") if file.attrs.get("creator") == "stratalens" else None
        version = int(version) if isinstance(version, Integral) else 0
        if not 1 <= version <= FORMAT_VERSION:
            return version, {}
        require_unpacked_size(name, source.stat().st_size, file.nbytes)
        return version, datasets()

    with suppress(netcdf.NotPlainError), h5py.File(source) as opened:
        return read(plain := netcdf.PlainFile(opened), plain.datasets)
    with xr.open_datatree(source, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
        return read(tree, lambda: tree.load().to_dict())


def read_tree(path: PathLike) -> xr.DataTree:
    """A saved result's tree, wholly in memory."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {str(path)!r}.")
    try:
        _require_intact(source)
        version, groups = _read_groups(source, str(path))
        if groups:
            return ResultTree.from_dict(groups)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{str(path)!r} cannot be opened: permission denied.") from error
    except Exception as error:  # HDF5 reports damage under many types
        cause = f" ({str(error)[:100]})" if isinstance(error, ParserError) else ""
        raise InputError(
            f"{str(path)!r} is not a saved result, or it is damaged{cause}.",
            "Give a file in which stratalens saved a result, or copy it again.",
        ) from error
    if version < 1:
        raise InputError(
            f"{str(path)!r} is a netCDF file, but not a result that stratalens saved.",
            "Give a file in which stratalens saved a result.",
        )
    raise InputError(
        f"{str(path)!r} has format version {version}, and this stratalens reads up to {FORMAT_VERSION}.",
        "Upgrade stratalens.",
    )
