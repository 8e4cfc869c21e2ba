"""Every flag of the commands that work on data, defined once as argparse's own keywords."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any, TypeVar

from modern.choices import values
from modern.choices.flags import described, with_flags
from modern.choices.recipe import Recipe
from modern.disk.system import expand_wildcards
from modern.io.spectra import FORMATS
from modern.types import MAX_THREADS

C = TypeVar("C", bound=Callable[..., Any])
Argument = tuple[str, dict[str, Any]]  # a name, and the keywords of `add_argument`

METHOD = ["method", "weights", "option"]
LISTED = ["offset", "reverse-columns", "layout"]
SCRIPT = ["recipe", "ppm", "p0", "p1", "first-point", "mode", "mirror", "window", "size"]
SAMPLED = [*SCRIPT, "grid", "count", *LISTED, "phased", "max-error"]
RAW = ["magnitude", "carrier", "width", "frequency", "label", "domain", "solvent", "baseline"]
RAW += ["group-delay", "sampling", "order", "like", "variable", "dc", "skip", "interleaved"]
RAW += ["baseline-tails", "reference", "rescale"]
USUAL = ["threads", "force", "quiet"]
REQUIRED: Argument = "output", {"required": True}


def typed(check: values.Check[Any]) -> Callable[[str], Any]:
    """Turn one of the checks of single values into a `type` for argparse."""

    def convert(text: str) -> Any:
        try:
            return check(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(f"{text[:40]!r}: {error}") from None

    return convert


class Paths(argparse.Action):
    """Stores the names of inputs, with the wildcards expanded that Windows' shells pass on."""

    def __call__(self, parser: Any, namespace: Any, given: Any, option: Any = None) -> None:
        several = isinstance(given, list)
        found = [
            name
            for word in (given if several else [given])
            if word is not None
            for name in expand_wildcards(word)
        ]
        if len(found) > 1 and not several:
            parser.error(f"{given}: matches {len(found)} files. Name one of them")
        setattr(namespace, self.dest, found if several else next(iter(found), None))


def _value(metavar: str, help: str, check: values.Check[Any] = str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, "type": typed(check), **more}


def _switch(help: str) -> dict[str, Any]:
    return {"action": "store_true", "help": help}


def _error(text: str) -> float:
    if (error := values.fraction(text)) > 0.5:
        raise ValueError("give an error such as 5%, not an R2")
    return error


_MODELS = (
    "decay (the default), inversion, saturation, ratio, diffusion, cpmg, cest, exsy or titration"
)
_GROUPS = {
    "inputs": {
        "recipe": _value("FILE", "settings in TOML; flags overrule them"),
        "schedule": _value(
            "FILE", "the sampled increments, unless the data has them", action=Paths
        ),
        "peaks": _value("FILE", "a list to read: CSV, Sparky, NMRPipe, CCPN, NEF or NMRView"),
        "uncertainty": _value("FILE", "error bars to read, from --save-uncertainty", action=Paths),
        "plane": _value("N", "take this plane of a series alone", values.whole(1)),
        "expect": _value("N", "the number of peaks that the spectrum will have, for advice"),
        "sample": _value("FILE", "a spectrum of the sample or its raw data, for advice"),
        "rate": _value("FILE", "rate this schedule, and make none"),
        "set": _value("FILE", "examples from `modern generate`, in place of fresh ones"),
        "start": _value("FILE", "weights to start from"),
    },
    "outputs": {
        "output": _value("FILE", "the command's main result"),
        "spectrum": _value("FILE", "the spectrum: .ft1 to .ft4, .ucsf, .jdx, or a folder pdata/N"),
        "completed": _value(
            "NAME", "time-domain data: NMRPipe's, or Bruker's if a number or NAME/"
        ),
        "format": {"choices": FORMATS, "help": "of the result, if its name does not tell"},
        "save-uncertainty": _value("FILE", "the error bar of each point of the spectrum"),
        "save-peaks": _value("FILE", "a new peak list: .csv, .list (Sparky) or .tab (NMRPipe)"),
        "save-integrals": _value("FILE", "the integrals of a 1D spectrum, as .csv"),
        "save-schedule": _value("FILE", "the schedule that --density draws"),
        "plot": _value("FILE", "a picture of the result: .png, .pdf or .svg"),
        "report": _value("FILE", "one self-contained HTML page"),
        "chemex": _value("FOLDER", "the profiles and their experiment, as ChemEx reads them"),
        "relax": _value("FOLDER", "a Sparky list for each plane, as relax reads it"),
        "nef": _value("FILE", "the shifts and all peaks, as a NEF project"),
        "sparky": _value("FOLDER", "a Sparky list for each experiment"),
        "mars": _value("FILE", "the table of shifts that the assignment program MARS reads"),
        "json": _value("FILE", "the findings as JSON; with no name, printed", nargs="?", const="-"),
        "keep": _value("FOLDER", "the simulated files, to try other commands on"),
        "force": _switch("replace even assignments, an edited recipe, or a part of raw data"),
        "strict": _switch("end with status 3 if any choice is unsure; the files are still written"),
        "quiet": _switch("no progress and no summary"),
    },
    "peaks and quantities": {
        "signal": _value("N", "score what exceeds N times the noise (8)", values.positive),
        "scale": _value("N,N,...", "divide each plane by its number, such as its scans"),
        "box": _value("X,Y", "ppm to sum over (4 line widths)"),
        "delays": _value("LIST", "each plane's value: a file such as vdlist, or 0,20ms,0.1"),
        "model": _value("NAME", _MODELS),
        "loop": _value("TIME", "the values count loops of this length, as in a vclist"),
        "period": _value(
            "TIME", "the constant time of cpmg or cest, or the big delta of diffusion"
        ),
        "gradient": _value("TIME", "for diffusion: the length of the gradient (little delta)"),
        "tracks": _value(
            "FILE", "a list that corrects a titration: where peaks lie in the last plane"
        ),
        "protein": _value("C[,C...]", "for a Kd: its concentration, in the unit of the ligand's"),
        "b1": _value("HZ", "the saturating field of cest, or the spin lock of an R1rho"),
        "field": _value("MHZ", "of 1H, if the tables have no recipes", values.positive),
        "pw90": _value("TIME", "for --chemex: the 90 degree pulse of cpmg, as 40us"),
        "plateau": _switch("with --delays: add a constant, as for a recovery"),
        "hsqc0": _value(
            "COMPOUND[=C]", "the planes are HSQC1, 2, ...: concentrations against this"
        ),
        "noe": _value("PEAK=R", "give distances, if this peak's is R"),
        "use": {"choices": ("height", "volume"), "help": "by default, heights for rates alone"},
        "noise": _value("SIGMA", "standard deviation of one real value, if known", values.positive),
    },
    "figures": {
        "colors": _value("A,B", "of the spectra, or a colour map; blue/red for the two signs"),
        "legend": _value("A,B", "the spectra's names in place of the files', or none"),
        "level": _value("FRACTION", "the lowest contour over the highest peak: 2%%, or one each"),
        "contours": _value("N", "of each sign, at most (12; in an overlay, 6)"),
        "spacing": _value("RATIO", "from one contour to the next, such as 1.4"),
        "same-scale": _switch("draw all spectra at the levels of the highest"),
        "only": _value("A,B:C", "the names of the peaks to label, or of the strips"),
        "traces": _value("FILE", "1D spectra along the axes; with no name, projections", nargs="*"),
        "integrals": _value("FILE", "to write below a 1D spectrum, from --save-integrals"),
        "clip": _value("FRACTION", "cut 1D spectra and traces at this much of their highest point"),
        "stack": _switch("set 1D spectra above each other, or strips side by side"),
        "overlay": _switch("lay the planes of a series over each other"),
        "at": _value("DIM=PPM", "one plane of a 3D, as z=120.5 or 15N=120.5; z=all projects"),
        "strips": _value("FILE", "cut a strip from a 3D at each peak of this list"),
        "along": _value("DIM", "the dimension that runs along the strips"),
        "strip-width": _value("PPM", "in x (0.2)"),
        "tilt": _value("no", "a J spectrum: in Hz, tilted", values.switch, nargs="?", const=True),
        "equal": _value(
            "no", "equal axes, as if homonuclear", values.switch, nargs="?", const=True
        ),
        "figure-size": _value("WxH", "in centimetres, as 8.5x7; or the width alone"),
        "font": _value("NAME", "an installed one, such as Arial"),
        "font-size": _value("POINTS", "8 with --figure-size, or else 10"),
        "dpi": _value("N", "of a PNG: 600 with --figure-size, or else 130"),
        "title": _value("TEXT", "of the plot, in place of the file's name"),
    },
    "simulation and schedules": {
        "density": _value("FRACTION", "of the increments to sample: 0.25 or 25%%", values.fraction),
        "kind": _value(
            "KIND", "of schedule: poisson (Poisson-gap; default), exponential or random"
        ),
        "seed": _value("N", "of all that is drawn at random", values.whole(0)),
        "decay": _value("K[,K]", "for --kind exponential: acquisition time over T2 (2)"),
        "constant-time": _value("DIMS", "those whose signal does not decay: y, y,z or none"),
        "tries": _value("N", "draw N schedules, and keep the lowest sidelobe", values.whole(1)),
        "shuffle": _switch("list the points in random order"),
        "sorted": _switch("list them in order of time; such a run cannot be stopped early"),
        "trials": _value("N", "schedules at each density (5; in score, 3)", values.whole(1)),
        "target": _value(
            "FRACTION", "to reach: an R2 in compare (0.99), an error in watch (5%%)", _error
        ),
        "wait": _value("MINUTES", "for the next FID, at most; 0 looks once", values.number(0, 1e6)),
        "dimensions": _value("2|3", "an HSQC (the default) or an HNCO", values.whole(2, 3)),
        "relaxation": _switch("a series of six delays, with a list of assignments"),
        "backbone": _switch("a protein's HSQC, HNCO, HNCA, CBCA(CO)NH and HNCACB"),
        "pairs": _value("N", "examples to write, or the last N to score", values.whole(1)),
        "steps": _value("N", "of training, in place of the recipe's number", values.whole(1)),
    },
    "resources": {
        "threads": _value("N", "at most; every core by default", values.whole(1, MAX_THREADS)),
        "scheduler": _value("ADDRESS", "of a Dask cluster, or its scheduler file"),
    },
}
_SHORT = {"output": ["-o"], "quiet": ["-q"]}
_SETTINGS = (
    "Each is automatic unless given. x is the direct dimension, and y, z and a are the indirect "
    "ones. Join several with commas: --p0 x=35,y=-90."
)


def takes(*flags: str | Argument, **positional: dict[str, Any]) -> Callable[[C], C]:
    """Give a command its flags and its positional arguments.

    A flag is named without its dashes, or as a pair with the keywords of `add_argument` that differ
    from the usual ones. Each positional argument is given as the keywords of `add_argument`.
    """

    def add(parser: argparse.ArgumentParser) -> None:
        names = [name.upper().removesuffix("S") for name in positional]
        for metavar, (name, keywords) in zip(names, positional.items(), strict=True):
            parser.add_argument(name, metavar=metavar, action=Paths, **keywords)
        parser.usage = " ".join([parser.prog, *names, "[options]"])
        parser.set_defaults(settings=[], recipe=None, quiet=False)
        groups = {title: parser.add_argument_group(title) for title in _GROUPS}
        for name, changes in ((flag, {}) if isinstance(flag, str) else flag for flag in flags):
            title = next((title for title in _GROUPS if name in _GROUPS[title]), "settings")
            if title not in groups:
                groups[title] = parser.add_argument_group(title, _SETTINGS)
            usual = _setting(name) if title == "settings" else _GROUPS[title][name]
            groups[title].add_argument(*_SHORT.get(name, []), f"--{name}", **usual | changes)

    return using(add)


def using(add: Callable[[argparse.ArgumentParser], None]) -> Callable[[C], C]:
    """Give a command the function that adds its arguments to a parser."""

    def decorate(command: C) -> C:
        vars(command)["add_arguments"] = add
        return command

    return decorate


def _setting(name: str) -> dict[str, Any]:
    """Collect a recipe's settings as (flag, text) pairs, since later ones add to earlier ones."""
    metavar, help = described()[name]
    if not metavar:
        return {"dest": "settings", "help": help, "action": "append_const", "const": (name, "yes")}
    return _value(metavar, help, lambda text: (name, text), dest="settings", action="append")


def recipe_of(args: argparse.Namespace) -> Recipe:
    return with_flags(args.recipe, args.settings)


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the keywords for the flags that were given. The workflow knows the defaults."""
    keys = (name.replace("-", "_") for name in names)
    return {key: value for key in keys if (value := getattr(args, key)) is not None}
