"""From a place as a user spells it to a folder."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import CatalogError
from .base import Folder
from .local import LocalFolder
from .remote import RemoteFolder


def open_folder(place: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Folder:
    if not isinstance(place, str | os.PathLike):
        raise CatalogError(f"catalog must be a folder, a URL or a Catalog, not {place!r}")
    text = os.fspath(place).removeprefix("file://").removesuffix("/catalog.yaml")
    if re.match(r"[a-zA-Z][\w+.:-]+://", text):
        return RemoteFolder(text, options or {})
    return LocalFolder(Path(text).expanduser().absolute())
