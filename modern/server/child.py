"""The process of one job: it takes on the limits, runs the task, and writes down the outcome."""

from __future__ import annotations

import json
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from modern.disk.system import restrain, wait_for_end_of_input
from modern.errors import ModernError, listening
from modern.server.config import in_words
from modern.server.supervisor import ORDER, OUTCOME, PROGRESS


def _reporter(run: Path) -> Callable[[float], None]:
    """Return the function that records progress. The last tenth is for writing the files."""
    shown = 0.0

    def report(done: float) -> None:
        nonlocal shown
        if done - shown >= 0.01:
            shown = done
            with suppress(OSError):
                (run / PROGRESS).write_text(f"{0.9 * done:.3f}")

    return report


def main(output: Path, scratch: Path) -> None:
    order = json.loads((output.parent / ORDER).read_text())
    threading.Thread(target=_end_with_supervisor, daemon=True).start()
    restrain(order["limits"]["memory"])  # the pages come first
    outcome = _outcome(order, output, scratch)
    text = json.dumps(outcome | {"settings": order["settings"]}, allow_nan=False)
    (scratch / OUTCOME).write_text(_without_paths(text, output, scratch))


def _without_paths(text: str, output: Path, scratch: Path) -> str:
    """Take the server's own folders out of a JSON text."""
    for folder in (output, scratch, output.parents[1] / "input", output.parents[1]):
        for spelling in (folder, folder.resolve()):
            for end, replacement in ((os.sep, ""), ("", "the upload")):
                text = text.replace(json.dumps(f"{spelling}{end}")[1:-1], replacement)
    return text


def _outcome(order: dict[str, Any], output: Path, scratch: Path) -> dict[str, Any]:
    progress, limits = _reporter(output.parent), order["limits"]
    try:
        from modern.disk import archive
        from modern.server.tasks import run_task

        archive.MAX_UNPACKED = limits["unpacked"]
        with listening(alone=True) as heard:
            result = run_task(order["settings"], order["threads"], output, scratch, progress)
        return {"result": result | {"warnings": [remark for remark in heard if remark.is_warning]}}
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
    return {"error": "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)}


def _end_with_supervisor() -> None:
    wait_for_end_of_input()
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
