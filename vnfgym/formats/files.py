"""Read text files in whichever encoding people saved them, and write files atomically.

The readers and writers of all formats build on this. A file may be compressed with xz. `blaming` turns errors into
`InputError`s that name the file. `limit_on("bytes")` is the size limit of a file, which the user can raise.
"""

import lzma
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from vnfgym.formats.limits import limit_on, require_within
from vnfgym.problem import InputError

PathLike = str | os.PathLike[str]

DEFAULT_CODE_PAGE = "cp1252"
"""The encoding of a file that is not Unicode, unless the user or the file names another."""

# Binary files that users mistake for text, by their first bytes, with the end of the message "this is ...".
_BINARY_FORMATS = {
    b"PK\3\4": "a spreadsheet or a zip archive. Save the sheet as CSV, or unpack the archive.",
    b"\xd0\xcf\x11\xe0": "an Excel file. Save the sheet as CSV.",
    b"\x1f\x8b": "compressed with gzip. Unpack it first.",
}
# The encodings that detection may choose, besides one code page.
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
_XZ_START = b"\xfd7zXZ\0"  # the first bytes of every xz file
_MAX_XZ_MEMORY = 2**28  # the bytes of working memory that unpacking a file may take
_CHUNK_BYTES = 2**20  # read at a time


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Turn an `InputError` or `OSError` in the `with` block into an `InputError` that starts with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_text(path: PathLike) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    data = read_bytes(path)
    return decode(data, detect_encoding(data))


def read_bytes(path: PathLike) -> bytes:
    """Return the content of a file that should hold text, unpacked if it is compressed with xz."""
    with Path(path).expanduser().open("rb") as file:
        require_within("bytes", os.fstat(file.fileno()).st_size)  # raises an `InputError` if over the size limit
        # A pipe has no size, and may be endless. So stop at the first chunk that passes the limit.
        chunks = []
        for _ in range(limit_on("bytes") // _CHUNK_BYTES + 1):
            chunk = file.read(_CHUNK_BYTES)
            if not chunk:
                break
            chunks.append(chunk)
    data = b"".join(chunks)
    if data.startswith(_XZ_START):
        data = _unpack_xz(data)
    require_within("bytes", len(data))
    for start, description in _BINARY_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"this is {description}")
    return data


def detect_encoding(data: bytes, code_page: str = DEFAULT_CODE_PAGE) -> str:
    """Return the form of Unicode that the data is in, or else the given code page.

    No other code page is guessed, because a few names are too little text to tell code pages apart.
    """
    import chardet  # here, so that a process that reads no file does not pay for loading it

    detected = chardet.detect(
        data.removesuffix(b"\x1a"),  # the end-of-file mark of DOS would make a short file look binary
        max_bytes=max(1, len(data)),  # all of it, since the first non-ASCII byte may come late
        include_encodings=[*_UNICODE, code_page],
        no_match_encoding=code_page,
        compat_names=False,  # return the names of Python's codecs
    )
    return detected["encoding"] or "utf-8"  # binary data has none, and is left for `decode` to refuse


def decode(data: bytes, encoding: str) -> str:
    """Return the text with Unix line ends, and without a byte-order mark or DOS's end-of-file mark."""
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


def _unpack_xz(packed: bytes) -> bytes:
    """Decompress the data. If it is over the size limit, stop one byte past that, so that the caller refuses it."""
    limit = limit_on("bytes")
    unpacker = lzma.LZMADecompressor(memlimit=_MAX_XZ_MEMORY)
    with suppress(lzma.LZMAError):
        data = unpacker.decompress(packed, limit + 1)
        is_complete = unpacker.eof and not unpacker.unused_data.strip(b"\0")  # only padding may follow the stream
        if is_complete or len(data) > limit:
            return data
    raise InputError("this xz file is damaged, cut short, or in several pieces")


def prepare_output(path: PathLike, unless_it_is: Iterable[PathLike] = ()) -> Path:
    """Make the file's folder and return its path, or raise an `InputError` if the file could not be written.

    Call this before long work, so that a bad path fails at once. `unless_it_is` lists the work's input files, and a
    path to one of those is refused, so that it is not overwritten.
    """
    target = Path(path).expanduser()
    with blaming(path):
        if target.is_dir():
            raise InputError("this is a folder, and a file name is needed")
        if target.exists() and any(Path(source).exists() and target.samefile(source) for source in unless_it_is):
            raise InputError("this is the input file, and writing here would lose it")
        for parent in target.parents:
            if parent.is_file():
                raise InputError(f"{parent} is a file, and a folder is needed")
        target.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(target if _is_stream(target) else target.parent, os.W_OK):
            raise InputError("no permission to write here")
    return target


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file in one step, so that a crash leaves either the old content or the new.

    A file whose name ends in `.xz` is compressed.
    """
    target = prepare_output(path)
    data = content.encode() if isinstance(content, str) else content
    if target.suffix == ".xz":
        data = lzma.compress(data)
    with blaming(path):
        if _is_stream(target):
            target.write_bytes(data)
            return
        target = target.resolve()  # so that a symbolic link stays one
        temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with temporary.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """Return whether the path is a pipe or a device such as /dev/stdout, which must be written to and not replaced."""
    return path.is_fifo() or path.is_char_device()
