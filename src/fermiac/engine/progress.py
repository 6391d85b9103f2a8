"""A progress bar on stderr. It appears only when a run is slow enough to need one."""

import sys
import time
from typing import Any

_QUIET_SECONDS = 0.5
_REDRAW_SECONDS = 0.1


class Progress:
    """`enabled=None` means: if stderr is a terminal. `total` may stay None, or change."""

    def __init__(self, label: str, total: int | None = None, enabled: bool | None = None) -> None:
        self.label = label
        self.total = total
        self.done = 0
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        self.is_shown = on_terminal if enabled is None else enabled
        self._next_draw = time.monotonic() + _QUIET_SECONDS
        self._bar: Any = None

    def show(self, done: int) -> None:
        self.done = done
        if not self.is_shown or time.monotonic() < self._next_draw:
            return
        if self._bar is None:
            self._open()
        task = self._bar.task_ids[0]
        self._bar.update(
            task, description=self.label, total=self.total, completed=done, refresh=True
        )
        self._next_draw = time.monotonic() + _REDRAW_SECONDS

    def _open(self) -> None:
        from rich import console, progress

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.completed:.2e}"),
            progress.TimeRemainingColumn(),
            console=console.Console(stderr=True, force_terminal=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._bar.add_task(self.label, total=self.total)
        self._bar.start()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
