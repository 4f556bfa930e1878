"""``python -m recurreg`` is the ``recurreg`` command."""

from recurreg.cli.command import main

if __name__ == "__main__":
    raise SystemExit(main())
