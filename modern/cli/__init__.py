"""The `modern` command. Each subcommand parses, calls one workflow, and shows its result.

Only the module of the command that was named is imported, so `modern --help` needs no NumPy.
"""

from __future__ import annotations

import argparse
import errno
import gc
import io
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, NoReturn

from modern.cli.console import UnsureError, say
from modern.disk.system import blas, reader_left, stop_signals
from modern.errors import ModernError, ModernWarning
from modern.version import VERSION

COMMANDS = {  # each one's module, and its summary
    "process": ("spectra", "go from a spectrometer's folder to a phased spectrum"),
    "info": ("spectra", "say what raw data holds, and what process would do"),
    "watch": ("watching", "follow a running experiment, and say when it is good enough"),
    "plot": ("analysis", "draw spectra for the screen or a journal: overlays, labels, strips"),
    "cite": ("tools", "write a methods paragraph and its references, from a result's recipe"),
    "view": ("serving", "open spectra in the browser, to overlay them and edit their peaks"),
    "example": ("tools", "write a simulated Bruker NUS folder"),
    "reconstruct": ("spectra", "fill in the missing increments of an NMRPipe interferogram"),
    "series": ("spectra", "reconstruct the planes of a series together, with comparable heights"),
    "quantify": ("analysis", "measure peaks, and from them rates, concentrations or distances"),
    "backbone": ("backbone", "fit a protein's triple-resonance experiments into spin systems"),
    "merge": ("analysis", "join R1, R2 and NOE by residue, with the correlation time"),
    "methods": ("methods", "list the reconstruction and denoising methods, with their options"),
    "denoise": ("tools", "remove noise from a fully sampled FID or interferogram"),
    "schedule": ("tools", "make a sampling schedule, or rate one"),
    "undersample": ("tools", "make NUS data from fully sampled data"),
    "evaluate": ("analysis", "score a result against the fully sampled reference"),
    "compare": ("analysis", "try methods and densities on a fully sampled spectrum"),
    "demo": ("tools", "simulate, undersample, reconstruct and score a protein HSQC"),
    "serve": ("serving", "work in the browser, alone or as a facility"),
    "account": ("serving", "manage the server's accounts"),
    "generate": ("tools", "write synthetic training pairs"),
    "train": ("tools", "train a network"),
    "score": ("analysis", "score checkpoints and baselines, on a held-out set or measured spectra"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: error: {message}. See `{self.prog} --help`.")
        raise SystemExit(2)


class _Stopped(BaseException):
    """A signal asked us to stop. Unwinding lets scratch files be removed."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words and words[0] in COMMANDS else None
    if name != "train":  # pinning would hold TensorFlow to one thread too
        blas.pin()
    if argv is None and isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding != "utf-8":
        sys.stdout.reconfigure(errors="replace")  # --help has letters that code pages lack
    try:
        with _plain_warnings(), _unwinding_signals():
            status = _run(name, words, argv is None)
            if sys.stdout is not None:
                sys.stdout.flush()
        if argv is None and name in ("reconstruct", "process"):
            _leave_at_once(status)
        return status
    except UnsureError as error:
        _fail(str(error))
        return error.STATUS
    except ModernError as error:
        return _fail(str(error))
    except OSError as error:
        if reader_left(error):  # it will give its own reason. Keep Python's last flush quiet too.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        where = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cure = "Free some space, or write elsewhere" if full else "Check the path and permissions"
        return _fail(f"{where}{error.strerror or error}. {cure}.")
    except MemoryError:
        return _fail("out of memory. Extract a narrower region, or use fewer --threads.")
    except KeyboardInterrupt:
        say("modern: interrupted.")
        return 130
    except _Stopped as stop:
        say("modern: stopped by a signal.")
        return 128 + stop.args[0]


def _leave_at_once(status: int) -> None:
    """Skip Python's orderly end, a twentieth of a 2D run, unless it may have something to do."""
    if not (
        "tempfile" in sys.modules or "tqdm" in sys.modules or sys.getprofile() or sys.gettrace()
    ):
        os._exit(status)


def _load(name: str, for_good: bool) -> Any:
    """Import a command. Its modules last as long as it does, so the collector may skip them."""
    if for_good:
        gc.disable()
    try:
        return getattr(import_module(f"modern.cli.{COMMANDS[name][0]}"), name)
    finally:
        if for_good:
            gc.freeze()
            gc.enable()


def _run(name: str | None, words: list[str], for_good: bool) -> int:
    parser = _Parser(
        prog="modern",
        description="Reconstruction of non-uniformly sampled NMR spectra.",
        epilog="`modern COMMAND --help` describes one command.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"modern {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for command in [name] if name else COMMANDS:
        # No abbreviations: they would stop working as soon as a similar flag was added.
        subparser = commands.add_parser(command, help=COMMANDS[command][1], allow_abbrev=False)
    if name:
        function = _load(name, for_good)
        subparser.description = function.__doc__
        function.add_arguments(subparser)
    try:
        args = parser.parse_args(_joined_negatives(words))
    except SystemExit as leave:  # after --help, --version or a usage error
        return int(leave.code or 0)
    if name is None:
        parser.print_help(sys.stderr)
        return 2
    return function(args) or 0


def _joined_negatives(words: list[str]) -> list[str]:
    """Join a value such as -1:10 to its flag. Before Python 3.14, argparse takes it for a flag."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", word):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined


def _fail(message: str) -> int:
    say(f"modern: error: {message}")
    return 1


@contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        usual, said = warnings.showwarning, set()

        def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if issubclass(category, ModernWarning):
                say(f"modern: warning: {message}", str(message) in said)
                said.add(str(message))
            else:
                usual(message, category, *rest, **named)

        warnings.simplefilter("always", ModernWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _unwinding_signals() -> Iterator[None]:
    def stop(number: int, frame: object) -> NoReturn:
        raise _Stopped(number)

    taken = []
    if threading.current_thread() is threading.main_thread():
        for number in stop_signals():
            if signal.getsignal(number) is signal.SIG_DFL:  # nohup stays in force
                signal.signal(number, stop)
                taken.append(number)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
