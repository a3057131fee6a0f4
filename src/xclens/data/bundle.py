"""Writing a set of text files that belong together."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from xclens.data.output import atomic_write
from xclens.errors import InputError


def write_texts(texts: Mapping[Path, str], *, overwrite: bool = False) -> None:
    """Write all of the files, or none of them if any exists already."""
    if not overwrite and (taken := sorted(str(path) for path in texts if path.exists())):
        raise InputError(f"Already there: {', '.join(taken)}. Choose another folder, or add --force to overwrite.")
    with ExitStack() as stack:
        for path, text in texts.items():
            stack.enter_context(atomic_write(path, overwrite=overwrite)).write_text(text, encoding="utf-8")
