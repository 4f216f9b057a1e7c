"""A ``neurochorus`` command as a ``ChildProcess``."""

import sys
from collections.abc import Callable
from contextlib import suppress

from neurochorus.service import cli


def main(ready: Callable[[], None], arguments: list[str]) -> None:
    sys.argv[1:] = arguments
    ready()
    with suppress(SystemExit):
        cli.main()
