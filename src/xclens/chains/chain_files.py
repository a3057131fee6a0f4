"""Cobaya's output files, read as plain text: no pickle is loaded and no YAML tag is run."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from xclens.constants import Array
from xclens.errors import InputError


class _Loader(yaml.SafeLoader):
    """Reads a Python object as ``True``, which is what Cobaya itself writes in place of a function."""


_Loader.add_multi_constructor("tag:yaml.org,2002:python/", lambda loader, suffix, node: True)


def read_yaml(path: Path) -> dict[str, Any]:
    """The contents of an ``updated.yaml``, ``input.yaml`` or checkpoint; empty if the file is missing or empty."""
    if not path.is_file():
        return {}
    try:
        contents = yaml.load(path.read_bytes(), _Loader) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not the YAML that Cobaya writes: {error}") from None
    if not isinstance(contents, dict):
        raise InputError(f"{path} is not the YAML that Cobaya writes: it holds no block of options.")
    return contents


def read_chain(path: Path) -> tuple[list[str], Array]:
    """The column names and the rows of a chain file.

    A last line without its newline is left out: the run is still writing it, or was killed while it did.
    """
    lines = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")[:-1]
    if not lines:
        return [], np.empty((0, 0))
    names = lines[0].removeprefix("#").split()
    if not lines[0].startswith("#") or names[:2] != ["weight", "minuslogpost"]:
        raise InputError(f"{path} is not a Cobaya chain: its first line must start with '# weight minuslogpost'.")
    body = [line for line in lines[1:] if line.strip() and not line.startswith("#")]
    try:
        rows = np.loadtxt(body, ndmin=2) if body else np.empty((0, len(names)))
    except ValueError:
        rows = np.empty((0, 0))
    if rows.shape[1] != len(names):
        number = next((i for i, line in enumerate(lines, 1) if not _is_row(line, len(names))), "?")
        raise InputError(f"{path} is damaged: line {number} does not hold {len(names)} numbers. Delete that line.")
    return names, rows


def _is_row(line: str, columns: int) -> bool:
    try:
        return line.startswith("#") or len([float(word) for word in line.split()]) in (0, columns)
    except ValueError:
        return False


def drop_unfinished_line(path: Path) -> None:
    """Cut a file back to its last newline, so that rows can be appended again."""
    os.truncate(path, path.read_bytes().rfind(b"\n") + 1)


def append_rows(path: Path, names: Sequence[str], rows: Array) -> None:
    """Append rows in Cobaya's format, under a header if the file is new."""
    widths = [max(17, len(name)) for name in names]
    with path.open("a", encoding="utf-8") as file:
        if file.tell() == 0:
            file.write("#" + " ".join(map(str.rjust, names, widths))[1:] + "\n")
        np.savetxt(file, rows, fmt=[f"%{width}.10g" for width in widths])
