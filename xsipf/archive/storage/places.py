"""From a place as a user spells it to a folder."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any

from ...errors import CatalogError
from ...system.places import local_path
from .base import Folder
from .local import LocalFolder
from .remote import RemoteFolder


def open_folder(place: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Folder:
    if not isinstance(place, str | os.PathLike):
        raise CatalogError(f"catalog must be a folder, a URL or a Catalog, not {place!r}")
    text = os.fspath(place)
    if re.match(r"(?!file:)[a-zA-Z][\w+.:-]+://", text, re.IGNORECASE):
        return RemoteFolder(text.removesuffix("/catalog.yaml"), options or {})
    path = local_path(text).absolute()
    return LocalFolder(path.parent if path.name == "catalog.yaml" else path)
