"""A progress bar on a terminal's standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Bar:
    on_frame: Callable[[], None] = lambda: None
    on_iteration: Callable[[], None] | None = None


@contextmanager
def progress_bar(title: str, frames: int, quiet: bool) -> Iterator[Bar]:
    if quiet or not sys.stderr.isatty():
        yield Bar()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    text = "{task.completed}/{task.total} frames, " if frames > 1 else ""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        text + "iteration {task.fields[iteration]}",
    )
    with Progress(
        *columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        row = bar.add_task(title, total=frames if frames > 1 else None, iteration=0)
        yield Bar(
            lambda: bar.update(row, advance=1, iteration=0),
            lambda: bar.update(row, iteration=bar.tasks[0].fields["iteration"] + 1),
        )
