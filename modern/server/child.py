"""The process of one job: it takes on the limits, runs the task, and writes down the outcome."""

from __future__ import annotations

import io
import json
import os
import re
import resource
import sys
import threading
import warnings
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Any

from modern.errors import ModernError, ModernWarning
from modern.server.config import in_words
from modern.server.supervisor import ORDER, OUTCOME, PROGRESS


class Console(io.StringIO):
    """Stands where a command expects a terminal, and reads its progress off the screen."""

    def __init__(self, run: Path) -> None:
        super().__init__()
        self._file, self._shown = run / PROGRESS, 0.0

    def isatty(self) -> bool:
        return True

    def write(self, text: str) -> int:
        if found := re.search(r"(\d+)%, about \d+ s left$", text):
            self.report(int(found[1]) / 100)
        else:
            super().write(text.replace("\r\x1b[K", ""))
        return len(text)

    def report(self, done: float) -> None:
        """The last tenth is for writing the files."""
        if done - self._shown >= 0.01:
            self._shown = done
            with suppress(OSError):
                self._file.write_text(f"{0.9 * done:.3f}")


def main(output: Path, scratch: Path) -> None:
    order = json.loads((output.parent / ORDER).read_text())
    threading.Thread(target=_end_with_supervisor, daemon=True).start()
    os.nice(10)  # the pages come first
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_DATA, order["limits"]["memory"])
    outcome = _outcome(order, output, scratch)
    (scratch / OUTCOME).write_text(json.dumps(outcome, allow_nan=False))


def _outcome(order: dict[str, Any], output: Path, scratch: Path) -> dict[str, Any]:
    console, limits = Console(output.parent), order["limits"]
    try:
        from modern.disk import archive
        from modern.server.tasks import Task

        archive.MAX_UNPACKED = limits["unpacked"]
        with redirect_stderr(console), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModernWarning)
            result = Task(order["settings"], order["threads"], output, scratch, console).run()
        said = (str(w.message) for w in caught if issubclass(w.category, ModernWarning))
        # How long a job will take is no news once it is over.
        doubts = [text for text in dict.fromkeys(said) if "will take about" not in text]
        return {"result": result | {"warnings": doubts}}
    except ModernError as error:
        message = str(error)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        message = f"{where}{error.strerror or error}. Check the upload, or tell the administrator."
    except MemoryError:
        message = (
            f"out of memory: a job may use {in_words(limits['memory'])}. Keep a narrower region "
            "(--ppm x=LOW:HIGH), or give a smaller --size."
        )
    for folder in (output, scratch, output.parents[1] / "input"):
        message = message.replace(f"{folder}/", "").replace(f"{folder.resolve()}/", "")
    return {"error": "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)}


def _limit(kind: int, value: int) -> None:
    with suppress(ValueError, OSError):  # a batch system may have set a lower one
        resource.setrlimit(kind, (value, value))


def _end_with_supervisor() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
