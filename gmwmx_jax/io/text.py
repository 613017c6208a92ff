"""From a file to its lines: limits, gzip and character encodings, in one place."""

import codecs
import gzip
import hashlib
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike, fspath
from pathlib import Path
from typing import IO, AnyStr

from gmwmx_jax.errors import InputError, OutputError
from gmwmx_jax.io.archives import is_archive, members, opened
from gmwmx_jax.limits import (
    MAX_FIELD_LENGTH,
    MAX_FIELDS,
    MAX_FILE_BYTES,
    MAX_LINE_BYTES,
    MAX_LINES,
)

AnyPath = str | PathLike[str]

_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTAINERS = {
    b"PK\x03\x04": "a zip archive: fit it as NAME.zip",
    b"\x1f\x9d": "packed with `compress`: unpack it with gunzip",
    b"BZh9": "packed with bzip2: unpack it",
    b"\xfd7zXZ": "packed with xz: unpack it",
    b"%PDF": "a PDF document",
}
# Word processors and web pages leave these in place of plain signs and spaces.
_TYPOGRAPHY = {"\u2212": "-", "\u2013": "-", "\ufeff": "", "\u200b": ""}
# Exports of fixed width pad a word with NULs, and a terminal's output has colour codes.
_LEFTOVERS = re.compile(r'(\b[A-Za-z]\w{0,60}|[)\]])\0+(?=[\s,;|"])|\x1b\[[\d;]*m')
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


@contextmanager
def blaming(path: AnyPath) -> Iterator[None]:
    """Add the file's name to errors raised while reading it."""
    try:
        yield
    except InputError as error:
        kind = OutputError if isinstance(error, OutputError) else InputError
        raise kind(error.cause, fspath(path), error.line) from None
    except MemoryError:
        raise InputError("there is not enough memory to read it", fspath(path)) from None


def load_bytes(path: AnyPath, unzip: bool = True) -> tuple[bytes, str]:
    """A whole file's content, gzipped or not, and the checksum of the file as it is stored."""
    try:
        if unzip and is_archive(Path(path)):
            count = len(members(Path(path)))
            raise InputError(f"this is an archive of {count:,} files: use read_stations")
        with opened(Path(path)) as file:
            stored = _read_up_to_limit(file)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except OSError as error:
        raise InputError(f"cannot be read: {(error.strerror or str(error)).lower()}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("not a valid file name") from None
    data = stored
    if unzip and stored.startswith(_GZIP):
        try:
            data = _read_up_to_limit(gzip.GzipFile(fileobj=io.BytesIO(stored)))
        except (OSError, EOFError, zlib.error):
            raise InputError("the gzip file is cut off or damaged") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"the content is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data, hashlib.sha256(stored).hexdigest()


def to_text(data: bytes) -> str:
    """A whole text within the limits, with \\n between its lines."""
    decode(data[:2048])  # a binary file is called that, however long its lines
    _check_lines(data)
    content = decode(data)
    if not content or content.isspace():
        raise InputError("the file is empty")
    _check_fields(content)
    return content


def _long_lines(text: AnyStr, newline: AnyStr, length: int) -> Iterator[int]:
    """The start of each line that is longer than `length`, without splitting the text."""
    start = 0
    while start + length < len(text):
        end = text.rfind(newline, start, start + length + 1)
        if end < 0:
            yield start
            end = text.find(newline, start + length)
        if end < 0:
            return
        start = end + 1


def _check_lines(data: bytes) -> None:
    newline = b"\n" if b"\n" in data[:MAX_LINE_BYTES] or b"\r" not in data else b"\r"
    for start in _long_lines(data, newline, MAX_LINE_BYTES):
        cause = f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes"
        raise InputError(cause, line=data.count(newline, 0, start) + 1)
    if len(data) > MAX_LINES and data.count(newline) > MAX_LINES:
        raise InputError(f"the file has more than the limit of {MAX_LINES:,} lines")


def _check_fields(content: str) -> None:
    for start in _long_lines(content, "\n", MAX_FIELD_LENGTH):
        line = content[start : start + MAX_LINE_BYTES].partition("\n")[0]
        fields = re.findall(r"[^\s,;|]+", line)
        if len(fields) > MAX_FIELDS:
            cause = f"the line has {len(fields):,} fields, and the limit is {MAX_FIELDS:,}"
        elif max(map(len, fields), default=0) > MAX_FIELD_LENGTH:
            cause = f"a field is longer than the limit of {MAX_FIELD_LENGTH:,} characters"
        else:
            continue
        raise InputError(cause, line=content.count("\n", 0, start) + 1)


def _read_up_to_limit(file: IO[bytes] | gzip.GzipFile) -> bytes:
    chunks, size = [], 0
    while size <= MAX_FILE_BYTES and (chunk := file.read(2**22)):
        chunks.append(chunk)
        size += len(chunk)
    return b"".join(chunks)


def peek(path: Path, size: int = 8192) -> str:
    """The start of a text file. Raises `InputError` if it is binary, `OSError` if unreadable."""
    with opened(path) as file:
        head = file.read(size)
    if head.startswith(_GZIP):
        try:
            head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, size)
        except zlib.error:
            raise OSError("damaged gzip file") from None
    return decode(head)


def decode(data: bytes) -> str:
    for magic, what in _CONTAINERS.items():
        if data.startswith(magic):
            raise InputError(f"the file is {what}")
    content = _characters(data)
    if "\0" in content or "\x1b" in content:
        content = _LEFTOVERS.sub(r"\1", content)
    if re.search(r"[\x00-\x08\x0e-\x19]", content[:1024]):
        raise InputError("the file is binary, not text")
    if "\r" in content:
        content = content.replace("\r\n", "\n")
    if "\r" in content:
        content = re.sub("\r+\n", "\n", content).replace("\r", "\n")
    if not content.isascii():
        content = plain_signs(content)
    return content.removesuffix("\x1a")  # the end-of-file mark of DOS


def plain_signs(text: str) -> str:
    """With plain digits, signs and spaces for typeset ones."""
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    return unicodedata.normalize("NFKC", text)


def text_stream(file: IO[bytes]) -> IO[str]:
    """A text too large to hold, in the encoding that its start shows."""
    head = file.read(2**20)
    file.seek(0)
    is_utf8 = "\ufffd" not in head.decode(errors="replace")[:-1]
    encoding = _wide_encoding(head) or ("utf-8-sig" if is_utf8 else "cp1252")
    return io.TextIOWrapper(file, encoding, errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of Latin text is zero.
    even, odd = data[0:512:2].count(0), data[1:512:2].count(0)
    if max(even, odd) > 0.4 * len(data[:512]) and min(even, odd) < 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _characters(data: bytes) -> str:
    if encoding := _wide_encoding(data):
        return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and signs, so a wrong guess can only misspell a label.
        return data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)


def is_other_code_page(data: bytes) -> bool:
    """Whether a text has words that neither UTF-8 nor Windows-1252 would spell so."""
    if b"\0" in data[:4096] or data.startswith(tuple(mark for mark, _ in _MARKS)):
        return False
    return bool(re.search("[\udc80-\udcff]{2}", data.decode("utf-8", errors="surrogateescape")))


def is_web_page(head: str) -> bool:
    return bool(re.match(r"\s*<(!doctype|html|head|body|\?xml|!--|meta|script)", head, re.I))
