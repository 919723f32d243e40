"""From a place on this machine, as a user spells it, to a path."""

from __future__ import annotations

import os
import re
from pathlib import Path


def local_path(place: str | os.PathLike[str]) -> Path:
    """Understands `~` and file:// URLs, whether or not their spaces are written as %20."""
    text = os.fspath(place)
    # A Path made from a URL keeps only one of its slashes.
    if url := re.fullmatch(r"file:(?://localhost(?=/)|//|(?=/))(.*)", text, re.DOTALL | re.I):
        from urllib.request import url2pathname

        text = url[1] if os.path.lexists(url[1]) else url2pathname(url[1])
    return Path(os.path.expanduser(text))
