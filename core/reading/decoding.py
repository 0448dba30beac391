"""Turn the bytes of a text file into UTF-8."""

import codecs
import re

from stratalens.core.errors import InputError, listing

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "mac_roman"]
CODE_PAGES += ["cp932", "gb18030", "cp949", "big5"]
CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")


def to_utf8(raw: bytes, name: str, encoding: str | None, notes: list[str]) -> bytes:
    """The file's text in UTF-8, with no byte-order mark and no empty lines at its end."""
    encoding = encoding or _marked_encoding(raw)
    if encoding is not None:
        try:
            raw = raw.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(
                f"{name!r} is damaged, or is not {encoding} text. Name its encoding with the option encoding."
            ) from error
    if b"\0" in raw or len(CONTROL_BYTES.findall(raw[:2000])) > 10:
        raise InputError(f"{name!r} is damaged, or is not a text file. Save it again as CSV.")
    if not raw.isascii():
        try:
            raw.decode()
        except UnicodeDecodeError as error:
            raw = _from_code_page(raw, name, error.start, notes)
    # Old Windows programs end a file with Ctrl-Z.
    return raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n\x1a")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16 with no mark, every second byte of a digit, separator or Latin letter is zero.
    even, odd = raw[0:2000:2], raw[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 3 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _from_code_page(raw: bytes, name: str, first_bad: int, notes: list[str]) -> bytes:
    around = raw[max(first_bad - 500_000, 0) : first_bad + 500_000]
    accented = list(dict.fromkeys(cell for cell in re.split(rb'[\r\n,;\t"]', around) if not cell.isascii()))
    line = raw.count(b"\n", 0, first_bad) + 1
    # Read in one encoding, such a file would split a label into two levels.
    if sum(map(_is_utf8, accented)) > len(accented) / 10:
        raise InputError(
            f"{name!r} is partly UTF-8, but line {line:,} is damaged or in another encoding. Save the whole "
            "file as UTF-8, or name its encoding with the option encoding."
        )
    encoding = _likeliest_code_page(b"\n".join(accented[:500]))
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"Line {line:,} of {name!r} is not UTF-8, and its encoding is unclear. Name it, as in "
            "encoding='cp1250', or save the file as CSV UTF-8."
        ) from error
    examples = listing([cell.decode(encoding, "replace")[:40] for cell in accented[:3]])
    notes.append(
        f"The file is not UTF-8 and was read as {encoding}, which gives {examples}. "
        "If that looks wrong, name the encoding with the option encoding."
    )
    return text.encode()


def _is_utf8(cell: bytes) -> bool:
    try:
        # One or two letters of an East Asian code page can be valid UTF-8 by chance.
        return len(cell.decode()) > 2
    except UnicodeDecodeError:
        return False


def _likeliest_code_page(sample: bytes) -> str:
    # A few accents among Latin letters are too little for a detector, and are usually Western European.
    western = sample.decode("cp1252", "replace")
    if not re.search(r"[^\x00-\x7f]{3}|\ufffd|[A-Za-z][^\w\s\x00-\x7f’´–—][A-Za-z]|[a-z][³¹¾ŸŽŠ]", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
