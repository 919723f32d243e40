"""YAML, TOML and JSON, read as plain data within limits, and written back."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w
import yaml

from ..errors import RecipeError
from ..system import files
from .base import normal_key
from .spellings import whole_formulas
from .text import read_text

MAX_BYTES, MAX_DEPTH, MAX_NODES = 2**20, 24, 200_000
SUFFIXES = ".yaml", ".yml", ".toml", ".json"
_NULLS = "", "~", "null", "Null", "NULL"
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep; flatten it"
_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key!r} is given twice; keep one")
        mapping[key] = value
    return mapping


def _check_yaml_size(text: str) -> None:
    """Count nodes as if aliases were written out, before any are built."""
    sizes: dict[str, int] = {}
    opened: list[tuple[str | None, int]] = []
    total = 0
    for event in yaml.parse(text, _Parser):
        line = f"line {event.start_mark.line + 1 if event.start_mark else 1}"
        tag = getattr(event, "tag", None)
        if tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|seq|map)", tag):
            raise ValueError(f"{line}: the tag {tag} is not allowed; a recipe is plain data")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in sizes:
                raise ValueError(f"{line}: the alias *{event.anchor} names no finished anchor")
            total += sizes[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor or ""] = total - before
        elif isinstance(event, yaml.ScalarEvent):
            total += 1
            sizes[event.anchor or ""] = 1
        if len(opened) > MAX_DEPTH:
            raise ValueError(f"{line}: {_TOO_DEEP}")
        if total > MAX_NODES:
            raise ValueError(f"{line}: more than {MAX_NODES:,} values, with aliases written out")


def _bare_text(node: yaml.Node) -> str:
    """Empty for what is quoted or nested, which YAML has not split."""
    return str(node.value) if isinstance(node, yaml.ScalarNode) and not node.style else ""


def _rejoined(items: list[Any], nodes: list[yaml.Node]) -> list[Any]:
    """Within [...], YAML splits an unquoted formula at its commas."""
    pieces = list(map(_bare_text, nodes))
    return [
        ", ".join(pieces[group]) if len(pieces[group]) > 1 else items[group.start]
        for group in whole_formulas(pieces)
    ]


def _rejoined_pairs(pairs: list[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    """Within {...}, the rest of such a formula becomes keys that have no values."""
    pieces = [_bare_text(key if value.value == "" else value) for key, value in pairs]
    joined = []
    for group in whole_formulas(pieces):
        (key, value), *rest = pairs[group]
        if rest and all(own.value == "" for _, own in rest):
            joined.append((key, yaml.ScalarNode(value.tag, ", ".join(pieces[group]))))
        else:
            joined += pairs[group]
    return joined


def _plain(node: yaml.Node, parent: str = "") -> Any:
    """Scalars stay text for each field to read: YAML 1.1 takes 010 for 8, and no for false."""
    if isinstance(node, yaml.ScalarNode):
        return None if not node.style and node.value in _NULLS else node.value
    if isinstance(node, yaml.SequenceNode):
        items = [_plain(item) for item in node.value]
        return (
            _rejoined(items, node.value)
            if node.flow_style and normal_key(parent) != "tags"
            else items
        )
    pairs: dict[str, tuple[str, Any]] = {}
    inherited: dict[str, Any] = {}
    assert isinstance(node, yaml.MappingNode)
    for key, value in _rejoined_pairs(node.value) if node.flow_style else node.value:
        line = f"line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"{line}: a key must be a plain name")
        name = normal_key(f"{parent}.{key.value}")
        if key.value == "<<" and isinstance(value, yaml.MappingNode):
            inherited |= _plain(value)
        elif name in pairs:
            raise ValueError(f"{line}: the key {key.value!r} is given twice; keep one")
        else:
            pairs[name] = key.value, _plain(value, key.value)
    return inherited | dict(pairs.values())


def parse_yaml(text: str) -> Any:
    try:
        _check_yaml_size(text)
        node = yaml.compose(text, _Parser)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        cause = ", ".join(part for part in (error.context, error.problem) if part)
        line = text.split("\n")[min(mark.line, text.count("\n"))] if mark else ""
        if "\t" in line:
            cause += "; indent with spaces, not tabs"
        elif re.search(r"[(*^&|!%]", line):
            cause += "; if this is a formula, put it in quotes"
        raise ValueError(f"line {mark.line + 1 if mark else 1}: {cause}") from None
    except yaml.YAMLError as error:
        raise ValueError(str(error)) from None
    return None if node is None else _plain(node)


def _check_depth(value: Any, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_depth(item, depth + 1)


def check_suffix(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise RecipeError(f"{path}: a recipe's file name must end in {', '.join(SUFFIXES)}")
    return path.suffix.lower()


def read_document(path: Path) -> dict[str, Any]:
    suffix, text = check_suffix(path), read_text(path, MAX_BYTES)
    try:
        if suffix == ".json":
            document = json.loads(text, object_pairs_hook=_unique)
        else:
            document = tomllib.loads(text) if suffix == ".toml" else parse_yaml(text)
        _check_depth(document)
    except RecursionError:
        raise RecipeError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        cause = str(error).replace("Cannot overwrite a value", "a key is given twice")
        raise RecipeError(f"{path}: {cause}") from None
    if not isinstance(document, dict):
        raise RecipeError(f"{path} must hold keys with values, such as 'mass: 80'")
    return document


def write_document(path: Path, document: dict[str, Any]) -> None:
    suffix = check_suffix(path)
    if suffix == ".json":
        text = json.dumps(document, indent=2, ensure_ascii=False) + "\n"
    elif suffix == ".toml":
        text = tomli_w.dumps(document)
    else:
        text = yaml.safe_dump(document, sort_keys=False, default_flow_style=False)
    files.write(path, text.encode())
