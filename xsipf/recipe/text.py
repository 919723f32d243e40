"""Reading text files as people save them."""

from __future__ import annotations

import codecs
from pathlib import Path

from ..errors import RecipeError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def check_file(path: Path, limit: int) -> None:
    try:
        if not path.is_file():
            cause = "is not a plain file" if path.exists() else "does not exist"
            raise RecipeError(f"{path} {cause}; check the path")
        size = path.stat().st_size
    except OSError as error:
        raise RecipeError(f"{path} cannot be read: {error.strerror}") from None
    if size > limit:
        raise RecipeError(
            f"{path} has {size:,} bytes, past the limit of {limit:,}; "
            "keep large arrays in a .npy file of their own"
        )


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:200]
    for zeros, encoding in (start[1::2], "utf-16-le"), (start[::2], "utf-16-be"):
        if 2 * zeros.count(0) > len(zeros):
            return encoding
    return "utf-8"


def read_text(path: Path, limit: int, only_numbers_matter: bool = False) -> str:
    """The text with Unix line ends. A legacy code page is refused unless it cannot matter."""
    check_file(path, limit)
    try:
        raw = path.read_bytes()
        text = raw.decode(_encoding(raw), "replace" if only_numbers_matter else "strict")
    except OSError as error:
        raise RecipeError(f"{path} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise RecipeError(f"{path}, line {line}: not UTF-8 or UTF-16; save it as UTF-8") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
