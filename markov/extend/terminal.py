"""Progress on a terminal, while a command works."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

from markov import progress

_QUIET_SECONDS = 0.5


@contextmanager
def working() -> Iterator[None]:
    """Show progress on a terminal, once the work has taken a while. Keep users' prints out of the results."""
    began = time.monotonic()
    with ExitStack() as stack:
        status: Any = None

        def show(text: str) -> None:
            nonlocal status
            if time.monotonic() - began > _QUIET_SECONDS:
                from rich.console import Console
                from rich.text import Text

                status = status or stack.enter_context(Console(stderr=True).status(""))
                status.update(Text(text))

        if sys.stderr.isatty():
            stack.enter_context(progress.listening(show))
        stack.enter_context(redirect_stdout(sys.stderr))
        yield
