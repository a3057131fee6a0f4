"""Write a starter input, fit.yaml, with mock data that it runs on."""

import argparse
from importlib.resources import files
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", nargs="?", type=Path, default=Path(), help="where to write (default: here)")
    parser.add_argument("--force", action="store_true", help="overwrite files of the same names")


def write_starter(folder: Path, *, overwrite: bool) -> None:
    from xclens.data.output import write_texts

    sources = (files("xclens.data") / "starter").iterdir()
    write_texts({folder / file.name: file.read_text(encoding="utf-8") for file in sources}, overwrite=overwrite)


def run(args: argparse.Namespace) -> None:
    write_starter(args.folder, overwrite=args.force)
    print(f"Wrote {args.folder / 'fit.yaml'} and its mock data. Edit it, and in that folder run:")
    print("  cobaya-run fit.yaml\n  xclens report chains/fit")
