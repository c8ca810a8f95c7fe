"""The one place where files are opened and their bytes become text."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from evdsl.data.files_read import fetched, folder_of
from evdsl.diagnostics import Source, Span, SpecError, nearest
from evdsl.limits import limit, refusal, require_bytes

SAVE_AS_UTF8 = 'save the file as UTF-8 (in a spreadsheet, as "CSV UTF-8")'

# UTF-32 comes first, as its little-endian mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_STRING_COMMENT_OR_STRAY_BYTE = re.compile(r'""".*?"""|"(?:[^"\\\n]|\\.)*"|#[^\n]*|[\udc80-\udcff]', re.DOTALL)
_OTHER_LINE_END = re.compile("[\x0b\x85\u2028\u2029]")
_STRAY_BYTE = re.compile(r"[\udc80-\udcff]")


def read_source(path: Path, span: Span | None = None) -> Source:
    """A spec's text. A code page can't be told from the bytes, so one is accepted only inside `#` comments."""
    text, legacy = _decode(fetched(path, span, partial(_from_disk, require=_require_spec_bytes)), path, span)
    text = _OTHER_LINE_END.sub("\n", text)
    if not legacy:
        return _source(path, text)
    source = _source(path, text.translate(_WINDOWS_1252))
    for token in _STRING_COMMENT_OR_STRAY_BYTE.finditer(text):
        if not token[0].startswith("#") and (stray := _STRAY_BYTE.search(text, *token.span())):
            at = stray.start()
            line = text.count("\n", 0, at) + 1
            column = at - text.rfind("\n", 0, at)
            raise SpecError(
                f"`{path.name}` is not UTF-8, and this character depends on the code page it was saved in",
                Span(source, line, column, line, column + 1),
                SAVE_AS_UTF8,
            )
    return source


def as_source(path: Path, text: str) -> Source:
    """A spec as `read_source` would give it, from text that is not saved yet and has line feeds as line ends."""
    return _source(path, _OTHER_LINE_END.sub("\n", text))


def encoded_like(text: str, original: bytes) -> bytes:
    """A spec's new text, in the encoding of the file that it was read from, with its mark and line ends."""
    encoding = _encoding(original)
    before = original.decode(encoding, "surrogateescape")
    if _STRAY_BYTE.search(before):
        # The code page is unknown, so each letter goes back to the byte that it came from.
        back = {ord(_WINDOWS_1252[ord(byte)]): byte for byte in _STRAY_BYTE.findall(before)}
        text = _STRING_COMMENT_OR_STRAY_BYTE.sub(
            lambda token: token[0].translate(back) if token[0].startswith("#") else token[0], text
        )
    if "\r\n" in before:
        text = text.replace("\n", "\r\n")
    return ("\ufeff" * before.startswith("\ufeff") + text).encode(encoding, "surrogateescape")


def decode_leniently(content: bytes, path: Path, span: Span | None = None) -> tuple[Source, bool]:
    """The text, and whether Windows-1252 was assumed. If so, the caller must warn of any letters that it uses."""
    text, legacy = _decode(content, path, span)
    return _source(path, text.translate(_WINDOWS_1252) if legacy else text), legacy


def read_text(path: Path, span: Span | None = None) -> Source:
    """Read a text file in any Unicode encoding, or else as Windows-1252, with line feeds as line ends.

    No warning is given if Windows-1252 was assumed, so use this for formats whose names are plain ASCII.

    Args:
        path: The file.
        span: The place in the spec that an error points at, usually the reader's argument.

    Returns:
        The text and its lines, from which spans for errors in the file can be made.

    Raises:
        SpecError: The file is missing, unreadable, too large or not text.
    """
    return decode_leniently(read_bytes(path, span), path, span)[0]


def read_bytes(path: Path, span: Span | None = None) -> bytes:
    """Read a file within the size limit. Unlike `open`, this also works on a remote worker.

    Args:
        path: The file.
        span: The place in the spec that an error points at, usually the reader's argument.

    Raises:
        SpecError: The file is missing, unreadable or too large, or is a folder or a device.
    """
    return fetched(path, span, _from_disk)


def read_any_case(path: Path, span: Span | None = None) -> bytes:
    """Like `read_bytes`, for a path that was written on Windows, where the case of its letters doesn't matter."""
    return fetched(path, span, lambda path, span: _from_disk(_as_on_disk(path, span), span))


def _as_on_disk(path: Path, span: Span | None) -> Path:
    found = Path(path.anchor)
    for name in path.parts[bool(path.anchor) :]:
        alike = []
        with suppress(OSError, ValueError):
            if not (found / name).exists():
                alike = sorted(entry.name for entry in found.iterdir() if entry.name.lower() == name.lower())
        if len(alike) > 1:
            raise SpecError(f"`{name}` could be `{alike[0]}` or `{alike[1]}`", span, "write it in the same case")
        found /= alike[0] if alike else name
    return found


def _require_spec_bytes(count: int, subject: str, span: Span | None) -> None:
    if count > limit("SPEC_BYTES"):
        message = f"{subject} is too large for a spec: it takes {count:,} bytes"
        raise refusal("SPEC_BYTES", message, span, "keep its data in files that tables read")


def _from_disk(
    path: Path, span: Span | None, require: Callable[[int, str, Span | None], None] = require_bytes
) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise SpecError(f"`{path}` is a folder, not a file", span, "name a file inside it")
        if not stat.S_ISREG(status.st_mode):
            raise SpecError(f"`{path}` is a device or a pipe, not a file", span, "save its content to a file")
        require(status.st_size, f"`{path}`", span)
        return path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise SpecError(f"file not found: `{path}`", span, _missing_hint(path)) from None
    except OSError as error:
        raise SpecError(f"can't read `{path}`: {(error.strerror or str(error)).lower()}", span) from None
    except ValueError:
        raise SpecError(f"{str(path)!r} is not a file name", span) from None


def _missing_hint(path: Path) -> str:
    if "\\" in path.name:
        return "separate folders with `/`"
    with suppress(OSError):
        missing = next(part for part in (path, *path.parents) if part.parent.is_dir())
        close = nearest(missing.name, sorted(entry.name for entry in missing.parent.iterdir()))
        return close or f"there is no `{missing.name}` in `{missing.parent.resolve()}`"
    return ""


def _source(path: Path, text: str) -> Source:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
    return Source(str(path), text, folder_of(path))


def _decode(content: bytes, path: Path, span: Span | None) -> tuple[str, bool]:
    """Text with line feeds, and whether it holds bytes outside UTF-8, which are kept as lone surrogates."""
    encoding = _encoding(content)
    legacy = False
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        legacy = encoding == "utf-8"
        text = content.decode(encoding, "surrogateescape") if legacy else "\0"
    if "\0" in text or _CONTROL.search(text, 0, 4096):
        if content.startswith(_ARCHIVES):
            hint = "unpack it; if it is a document, save it as plain text"
            raise SpecError(f"`{path}` is not a text file: it is compressed", span, hint)
        raise SpecError(f"`{path}` is not a text file: it is binary or damaged", span, SAVE_AS_UTF8)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    elif "\n" not in text.rstrip():
        text = _OTHER_LINE_END.sub("\n", text)
    # DOS tools end a file with Ctrl-Z.
    return text.removesuffix("\x1a"), legacy


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:4096]
    if 0 not in start:
        return "utf-8"
    # Without a mark, the places of the zero bytes give the width and the byte order.
    zeros = [start[offset::4].count(0) for offset in range(4)]
    if len(content) % 4 == 0 and len(start) // 4 in (zeros[0], zeros[3]) and min(zeros[1:3]) > len(start) // 8:
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    if sum(zeros) > len(start) // 8:
        return "utf-16-le" if sum(zeros[1::2]) > sum(zeros[::2]) else "utf-16-be"
    return "utf-8"
