"""The progress bar, on standard error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import progress as bars
from rich.console import Console

from tuner.render import figure

if TYPE_CHECKING:
    from tuner.optimization import Progress


@contextmanager
def progress_bar() -> Iterator[Callable[[Progress], None]]:
    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description:<12}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[detail]}", markup=False),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("preparing", total=None, detail="")

        def update(now: Progress) -> None:
            detail = f"{now.trials:,} of at most {now.budget:,} trials, best {figure(now.best)}"
            bar.update(task, description=now.stage, completed=now.trials, total=now.budget, detail=detail)

        yield update
