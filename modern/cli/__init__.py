"""The `modern` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`.

Only the module of the command that was named is imported, so `modern --help` needs no NumPy.
"""

from __future__ import annotations

import argparse
import errno
import gc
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

from modern.cli.console import say
from modern.errors import ModernError, ModernWarning
from modern.version import VERSION

COMMANDS = {
    "process": "go from a spectrometer's folder to a phased spectrum",
    "info": "say what raw data holds, and what process would do",
    "plot": "draw the contours of a spectrum",
    "example": "write a simulated Bruker NUS folder",
    "reconstruct": "fill in the missing increments of an NMRPipe interferogram",
    "series": "reconstruct the planes of a series together, with comparable heights",
    "quantify": "measure peaks, and from them rates, concentrations or distances",
    "methods": "list the reconstruction and denoising methods, with their options",
    "denoise": "remove noise from a fully sampled FID or interferogram",
    "schedule": "make a sampling schedule, or rate one",
    "undersample": "make NUS data from fully sampled data",
    "evaluate": "score a result against the fully sampled reference",
    "compare": "try methods and densities on a fully sampled spectrum",
    "demo": "simulate, undersample, reconstruct and score a protein HSQC",
    "serve": "work in the browser, alone or as a facility",
    "account": "manage the server's accounts",
    "generate": "write synthetic training pairs",
    "train": "train a network",
}

_THREAD_POOLS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **named: Any) -> None:
        super().__init__(*args, **named)
        # Before Python 3.14, argparse takes a list such as -90,0 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        say(f"{self.prog}: error: {message}. See `{self.prog} --help`.")
        raise SystemExit(2)


class _Stopped(BaseException):
    """A signal asked us to stop. Unwinding lets scratch files be removed."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    name = words[0] if words and words[0] in COMMANDS else None
    if name != "train":
        # We thread over columns ourselves; BLAS threads on top of that only fight for the cores.
        for variable in _THREAD_POOLS:
            os.environ.setdefault(variable, "1")
    try:
        with _plain_warnings(), _unwinding_signals():
            if argv is None and name:
                _load_for_good(f"modern.cli.{name}")
            status = _run(name, words)
            if sys.stdout is not None:
                sys.stdout.flush()
            return status
    except ModernError as error:
        return _fail(str(error))
    except BrokenPipeError:
        # The reader has gone and will give its own reason. Keep Python's last flush quiet too.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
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


def _load_for_good(module: str) -> None:
    """Modules last as long as the command, so the garbage collector need never look at them."""
    gc.disable()
    try:
        import_module(module)
    finally:
        gc.freeze()
        gc.enable()


def _run(name: str | None, words: list[str]) -> int:
    parser = _Parser(
        prog="modern",
        description="Reconstruction of non-uniformly sampled NMR spectra.",
        epilog="`modern COMMAND --help` describes one command.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"modern {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for command, summary in COMMANDS.items():
        # No abbreviations: they would stop working as soon as a similar flag was added.
        subparser = commands.add_parser(command, help=summary, allow_abbrev=False)
        if command == name:
            module = import_module(f"modern.cli.{name}")
            subparser.description = module.__doc__
            module.add_arguments(subparser)
    try:
        args = parser.parse_args(words)
    except SystemExit as leave:  # after --help, --version or a usage error
        return int(leave.code or 0)
    if name is None:
        parser.print_help(sys.stderr)
        return 2
    return module.run(args) or 0


def _fail(message: str) -> int:
    say(f"modern: error: {message}")
    return 1


@contextmanager
def _plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
            if issubclass(category, ModernWarning):
                say(f"modern: warning: {message}")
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
        for number in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP")):
            if number and signal.getsignal(number) is signal.SIG_DFL:  # nohup stays in force
                signal.signal(number, stop)
                taken.append(number)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
