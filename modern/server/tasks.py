"""What a job does. Each task is parsed and run by the code of the command that it stands for."""

from __future__ import annotations

import argparse
import os
import re
import shlex
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from modern import registry
from modern.cli.common import method_arguments
from modern.errors import ModernError
from modern.io.pipe import read_pipe, write_pipe
from modern.method import StripMethod
from modern.server.flags import check_options, flag_words
from modern.server.results import Results

if TYPE_CHECKING:
    from modern.server.child import Console


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ModernError(f"{message}. See `{self.prog} --help`.")


class Task:
    """It reads in the folder of the upload, so that messages name files as the user does."""

    def __init__(
        self,
        settings: dict[str, Any],
        threads: int | None,
        output: Path,
        scratch: Path,
        console: Console,
    ) -> None:
        self.settings, self.threads, self.console = settings, threads, console
        self.results, self.scratch = Results(output, settings["figures"]), scratch

    def run(self) -> dict[str, Any]:
        """The job's `Result`."""
        if self.settings["example"]:
            _write_example(self.settings["example"])
        else:
            os.chdir(self.results.folder.parents[1] / "input")
        getattr(self, self.settings["task"])()
        return self.results.summary()

    def info(self) -> None:
        from modern.workflows.process import describe

        args = self._parsed("info")
        self.results.add_description(
            describe(args.input, self._recipe(args), schedule=args.schedule)
        )

    def process(self) -> None:
        from modern.workflows.process import process

        args, recipe = self._processing()
        found = process(
            args.input,
            recipe,
            schedule=args.schedule,
            uncertainty=True,
            threads=self.threads,
            progress=self.console.report,
        )
        os.chdir(self.scratch)
        name = self.results.add_processed(found, args.threshold)
        self.results.values["command"] = self._command("process", "-o", name, "--peaks=peaks.csv")

    def simulate(self) -> None:
        from modern.workflows.simulate import simulate

        args, recipe = self._processing()
        drawing = {key: self.settings[key] for key in ("density", "kind", "seed")}
        reference, found = simulate(
            args.input, recipe, args.schedule, self.threads, self.console.report, **drawing
        )
        os.chdir(self.scratch)
        self.results.add_processed(found, args.threshold)
        self.results.add_comparison(reference, found)

    def reconstruct(self) -> None:
        if not self.settings["schedule"]:
            raise ModernError("no schedule came with the data. Upload the two files together.")
        folder, method = self.results.folder, self.settings["method"] or registry.DEFAULT
        outputs = {"--output": "completed.ft1", "--spectrum": "spectrum.ft"}
        if issubclass(registry.method_class(method), StripMethod):
            outputs["--uncertainty"] = "uncertainty.ft"
        args = self._parsed("reconstruct", *(f"{k}={folder / v}" for k, v in outputs.items()))
        check_options(method_arguments(args)["options"])
        import_module("modern.cli.reconstruct").run(args)
        os.chdir(self.scratch)

        spectrum = read_pipe(folder / "spectrum.ft")
        for flag in outputs.keys() - {"--output"}:
            name, outputs[flag] = outputs[flag], f"{outputs[flag]}{len(spectrum.axes)}"
            (folder / name).rename(folder / outputs[flag])
        said = self.console.getvalue()
        sampling = re.search(r"^modern: (\d+ of .*), [\d.]+ s\b", said, re.MULTILINE)
        error = re.search(r"estimated error ([\d.]+)%", said)
        self.results.values |= {
            "command": self._command("reconstruct", *(f"{k}={v}" for k, v in outputs.items())),
            "facts": [("Sampling", sampling[1] if sampling else ""), ("Reconstruction", method)],
            "quality": float(error[1]) / 100 if error else None,
        }
        self.results.add_reconstructed(spectrum, self.settings["title"])

    def _words(self) -> list[str]:
        task, source = self.settings["task"], self.settings["input"]
        names = ["schedule"] + ["recipe"] * (task != "reconstruct") + ["method"] * (task != "info")
        given = [(name, self.settings[name]) for name in names if self.settings[name]]
        named = [f"--{name}={value if name == 'method' else _path(value)}" for name, value in given]
        return [_path(source), *named, *flag_words(task, self.settings["flags"])]

    def _command(self, name: str, *outputs: str) -> str:
        return shlex.join(["modern", name, *self._words(), *outputs])

    def _parsed(self, command: str, *outputs: str) -> argparse.Namespace:
        parser = _Parser(prog=f"modern {command}", allow_abbrev=False)
        import_module(f"modern.cli.{command}").add_arguments(parser)
        args = parser.parse_args([*self._words(), *outputs])
        args.threads = self.threads
        return args

    def _processing(self) -> tuple[argparse.Namespace, dict[str, Any]]:
        from modern.cli.process import check_paths

        output = self.results.folder / "spectrum.ft2"
        args = self._parsed("process", f"--output={output}")
        method = method_arguments(args)
        recipe = self._recipe(args, method["method"], method["options"])
        check_paths(args, "pipe", output.with_suffix(".toml"))
        return args, recipe

    def _recipe(
        self, args: argparse.Namespace, method: str | None = None, options: Any = None
    ) -> dict[str, Any]:
        from modern.cli.settings import recipe_of

        recipe = recipe_of(args, method, options or {})
        check_options({k: v for k, v in recipe["options"].items() if v != "none"})
        return recipe


def _path(name: str) -> str:
    """A name that starts with a dash must not be read as a flag, or as standard input."""
    return f"./{name}" if name.startswith("-") else name


def _write_example(name: str) -> None:
    if name == "full-hsqc":
        from modern.synthetic.protein import simulate_hsqc

        write_pipe(name, simulate_hsqc())
    else:
        from modern.synthetic.folders import write_example

        write_example(name, 2 if name == "hsqc" else 3)
