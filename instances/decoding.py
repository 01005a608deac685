"""From a file's bytes to clean text, for every reader."""

import codecs
import re
import unicodedata
import zipfile
from pathlib import Path

from voltway.instances import limits
from voltway.instances.errors import InputError, shown, warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_INVISIBLE = re.compile("[\ufeff\u200b\u2060]")
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_BREAKS = re.compile("[\r\n\0]+")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Five bytes have no meaning in Windows-1252. They must stay distinct, since ids may hold them.
_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def name_of(path: Path) -> str:
    """A path as messages give it."""
    return shown(path, most=400)


def check_file(path: Path, most: int) -> None:
    """Refuse what is not a plain file of a size that we read."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if not path.is_file():
        raise InputError(f"{name_of(path)} is not a plain file. Save the data to one.")
    if size > most:
        raise InputError(
            f"{name_of(path)} has {size:,} bytes, above the limit of {most:,}. "
            "Split it into several files, or leave out the rows that are not needed."
        )


def check_archive(path: Path, most: int | None = None) -> None:
    """Refuse a zip file, such as a workbook, that would unpack to more than we read."""
    most = most or limits.UNPACKED_BYTES
    check_file(path, most)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
        raise unreadable(path, error, "Save it again, with no password.") from None
    if size > most:
        raise InputError(
            f"{name_of(path)} unpacks to {size:,} bytes, above the limit of "
            f"{most:,}. Leave out what is not needed."
        )


def needs_extra(name: str, extra: str) -> InputError:
    return InputError(f"{name} needs the {extra} extra. Run: pip install 'voltway[{extra}]'")


def unreadable(
    path: Path, error: Exception, remedy: str = "Check its name and permissions."
) -> InputError:
    cause = getattr(error, "strerror", None) or shown(error, most=200)
    return InputError(f"{name_of(path)} cannot be read: {cause}. {remedy}")


def read_bytes(path: Path) -> bytes:
    check_file(path, limits.TEXT_BYTES)
    try:
        return path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None


def decode(data: bytes, name: str) -> str:
    """The text, with `\\n` for line ends, plain spaces, and accents in their composed form."""
    text = _characters(data, name).removesuffix("\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as plain text, in UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return tidy(text)


def tidy(text: str) -> str:
    """Remove the differences between texts that a reader cannot see."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))


def one_line(text: str) -> str:
    """An id or a name, which `.dat` cannot hold across lines."""
    return text if text.isascii() and text.isprintable() else _BREAKS.sub(" ", tidy(text))


def _characters(data: bytes, name: str) -> str:
    encoding = next((e for mark, e in _MARKS if data.startswith(mark)), None) or _unmarked(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    if encoding:
        raise InputError(
            f"{name}, line {line}: this is not {encoding.upper()}, as the start of the file is. "
            "Save the file again, in UTF-8."
        )
    if b"\0" in data:
        return "\0"
    warn(
        f"{name}, line {line}: this is not UTF-8, so it is read as Windows-1252. "
        "If names come out wrong, save the file in UTF-8."
    )
    mixed = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(mixed))
    is_mostly_utf8 = len(data) - len(mixed) > strays
    return (mixed if is_mostly_utf8 else data.decode("ascii", "surrogateescape")).translate(
        _WINDOWS
    )


def _unmarked(data: bytes) -> str | None:
    """UTF-16 without its mark shows as zeros in every second byte."""
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) <= len(start) // 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
