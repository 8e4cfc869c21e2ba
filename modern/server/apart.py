"""Work that a request waits for, but that is done in a process of its own, within limits."""

from __future__ import annotations

import json
import logging
import subprocess
import sys
import tempfile
from importlib import import_module
from typing import Any

from modern.disk.system import restrain
from modern.errors import ModernError, listening
from modern.server.supervisor import environment, python_command


def ask(module: str, order: dict[str, Any], memory: int, seconds: float, cure: str) -> Any:
    """Return what the function `answer` of one of the server's modules gives for an order.

    Both are plain data. `cure` is for an order that exceeds a limit.
    """
    try:
        with tempfile.TemporaryDirectory(prefix="modern-") as scratch:
            done = subprocess.run(
                python_command(__name__, module, str(memory)),
                cwd=scratch,
                env=environment(scratch),
                input=json.dumps(order),
                capture_output=True,
                text=True,
                timeout=seconds,
            )
    except subprocess.TimeoutExpired:
        raise ModernError(f"that takes over {seconds:g} s. {cure}") from None
    if done.returncode:
        logging.getLogger("modern.server").warning("%s: %s", module, done.stderr[-4000:])
        raise ModernError(f"it was interrupted, perhaps for want of memory. {cure}")
    outcome = json.loads(done.stdout)
    if "error" in outcome:
        raise ModernError(outcome["error"])
    return outcome["answer"]


if __name__ == "__main__":
    restrain(int(sys.argv[2]))
    try:
        with listening(alone=True):
            answer = import_module(f"modern.server.{sys.argv[1]}").answer(json.load(sys.stdin))
        json.dump({"answer": answer}, sys.stdout)
    except ModernError as error:
        json.dump({"error": str(error)}, sys.stdout)
