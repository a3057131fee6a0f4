"""``python -m xclens``."""

from xclens.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
