"""The one progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

silenced = ContextVar("silenced", default=False)  # in a worker, whose terminal is the sweep's
_open: ContextVar["Progress | None"] = ContextVar("open", default=None)


@contextmanager
def progress_bar(title: str, total: float | None, wanted: bool) -> Iterator[Callable[..., None]]:
    """Show a progress bar for the length of a `with` block.

    The bar goes to standard error, in a terminal or a notebook only. One that is opened within another is a
    further line of it.

    Parameters
    ----------
    title : str
        The text before the bar.
    total : float or None
        The amount of work, or None if it is not known.
    wanted : bool
        If this is false, nothing is shown.

    Yields
    ------
    callable
        `show(done, title=None)`, which sets the amount of work that is done, and may change the title.
    """
    if not wanted or silenced.get() or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda done, title=None: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with ExitStack() as stack:
        if (bar := _open.get()) is None:
            text = TextColumn("{task.description}", markup=False)
            columns = text, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
            bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            stack.callback(_open.reset, _open.set(stack.enter_context(bar)))
        task = bar.add_task(title, total=total)
        stack.callback(bar.remove_task, task)
        yield lambda done, title=None: bar.update(task, completed=done, description=title)
