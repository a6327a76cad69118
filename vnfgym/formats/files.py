"""Text as people save it, and files that are written whole or not at all."""

import lzma
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

from vnfgym.formats.limits import most, require_within
from vnfgym.problem import InputError

PathLike = str | os.PathLike[str]

_PACKED = {
    b"PK\3\4": "a spreadsheet or a zip archive. Save the sheet as CSV, or unpack the archive.",
    b"\xd0\xcf\x11\xe0": "an Excel file. Save the sheet as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
}
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
DEFAULT_CODE_PAGE = "cp1252"
_CHUNK = 2**20
_MOST_XZ_MEMORY = 2**28  # bytes that a file may ask for to be unpacked


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any input or system error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    data = read_bytes(path)
    return decode(data, detect_encoding(data))


def read_bytes(path: PathLike) -> bytes:
    """The content of a file that should hold text, unpacked if it is compressed with xz."""
    with Path(path).expanduser().open("rb") as file:
        require_within("bytes", os.fstat(file.fileno()).st_size)
        data = _unpacked(b"".join(islice(iter(lambda: file.read(_CHUNK), b""), most("bytes") // _CHUNK + 1)))
    require_within("bytes", len(data))
    for start, what in _PACKED.items():
        if data.startswith(start):
            raise InputError(f"this is {what}")
    return data


def detect_encoding(data: bytes, code_page: str = DEFAULT_CODE_PAGE) -> str:
    """A form of Unicode, or the given code page. A few names are too little text to tell two code pages apart."""
    import chardet  # here, so that a process that reads no file does not pay for loading it

    detected = chardet.detect(
        data.removesuffix(b"\x1a"),  # the end-of-file mark of DOS would make a short file look binary
        max_bytes=max(1, len(data)),
        include_encodings=[*_UNICODE, code_page],
        no_match_encoding=code_page,
        compat_names=False,
    )
    return detected["encoding"] or "utf-8"


def decode(data: bytes, encoding: str) -> str:
    """The text, with plain line ends and without a byte-order mark."""
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line}: this is not text in {encoding}. Save the file as UTF-8.") from None
    text = text.removeprefix("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line}: there is a NUL character here, which no text file has.")
    return text


def _unpacked(data: bytes) -> bytes:
    if not data.startswith(b"\xfd7zXZ\0"):
        return data
    unpacker = lzma.LZMADecompressor(memlimit=_MOST_XZ_MEMORY)
    with suppress(lzma.LZMAError):
        data = unpacker.decompress(data, most("bytes") + 1)
        if len(data) > most("bytes") or (unpacker.eof and not unpacker.unused_data.strip(b"\0")):
            return data
    raise InputError("this xz file is damaged, cut short, or in several pieces")


def prepare_output(path: PathLike, unless_it_is: Iterable[PathLike] = ()) -> Path:
    """Make the file's folder, and fail now if the file could not be written after the work is done."""
    target = Path(path).expanduser()
    with blaming(path):
        if target.is_dir():
            raise InputError("this is a folder, and a file name is needed")
        if target.exists() and any(Path(source).exists() and target.samefile(source) for source in unless_it_is):
            raise InputError("this is the input file, and writing here would lose it")
        if blocking := next((parent for parent in target.parents if parent.is_file()), None):
            raise InputError(f"{blocking} is a file, and a folder is needed")
        target.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(target if _is_stream(target) else target.parent, os.W_OK):
            raise InputError("no permission to write here")
    return target


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves the old content or the new. `.xz` compresses it."""
    target = prepare_output(path)
    data = content.encode() if isinstance(content, str) else content
    data = lzma.compress(data) if target.suffix == ".xz" else data
    with blaming(path):
        if _is_stream(target):
            target.write_bytes(data)
            return
        target = target.resolve()
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A pipe or a device such as /dev/stdout, which must be written to and never replaced."""
    return path.is_fifo() or path.is_char_device()
