"""Each kind of run is killed at random moments, and must end with the bits of an unbroken one."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from validation.productions import PRODUCTIONS, bits_of, set_up
from validation.tables import Table

KILLS = 20
_SAVING = ("--checkpoint", "c", "--checkpoint-every", 0.02)


def _killed(kind: str) -> tuple[int, bool]:
    """The runs that were finished, and whether all had the right bits."""
    own, random = PRODUCTIONS[kind], np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        set_up(folder)
        printed = folder / "printed.json"

        def start(n: int, *more: Any) -> subprocess.Popen[str]:
            command = [sys.executable, "-m", "fermiac", *own.command(n, "--workers", 1, *more)]
            with printed.open("w") as file:  # a pipe would fill, and hold the run up
                return subprocess.Popen(command, cwd=folder, stdout=file, encoding="utf-8")

        def finish(child: subprocess.Popen[str]) -> Any:
            child.wait()
            return bits_of(printed.read_text(encoding="utf-8"), folder / own.file)

        finish(start(own.small))  # which compiles
        started, whole = time.monotonic(), finish(start(own.large))
        longest = (time.monotonic() - started) / 4
        kills, matches, checkpoint = 0, [], folder / "c"
        while kills < KILLS or checkpoint.exists():
            before = checkpoint.exists() and checkpoint.stat().st_mtime_ns
            child = start(own.large, *_SAVING)
            # A kill before the first save would show nothing.
            while child.poll() is None and before == (
                checkpoint.exists() and checkpoint.stat().st_mtime_ns
            ):
                time.sleep(0.005)
            try:
                child.wait(random.uniform(0, longest) if kills < KILLS else None)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
                kills += 1
                continue
            matches.append(finish(child) == whole)
            for path in (*folder.glob("c.*.rows"), checkpoint, *folder.glob(own.file or "c")):
                path.unlink(missing_ok=True)
    return len(matches), all(matches)


def long_runs(pool: Any) -> int:
    table = Table("validation.md", "long-runs", "run", "kills", "runs finished", "bits")
    for kind, (runs, is_same) in zip(PRODUCTIONS, pool.map(_killed, PRODUCTIONS), strict=True):
        table.add(kind, str(KILLS), str(runs), "same" if is_same else "differ", met=is_same)
    return table.finish()
