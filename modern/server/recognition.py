"""Which file of an upload is the input, the schedule and the recipe.

The server guesses from the names, so that it can answer at once. The job's process, which may open
the data, then keeps only what belongs to the experiment. A spectrometer's folder is never given a
list that the user has not named, just as on the command line.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from modern.choices.flags import with_flags
from modern.choices.recipe import RECORD, Recipe, read_recipe
from modern.disk.archive import member_names
from modern.disk.text import decode_text, open_file
from modern.errors import ModernError
from modern.io.sources import ARRAY, PIPE, TOPSPIN, Input, contents, open_input, vendor_of
from modern.server.disk import file_names
from modern.server.flags import flag_pairs

JOINT = ("series", "backbone")  # the tasks that take several inputs
MAX_TRIED = 200  # lists, and recipes, that are tried on the data
_MAX_OPENED = 1000  # other files, the topmost first, that are told apart by their first bytes

_SCHEDULE = re.compile(r"nuslist|sched|\.(sch|hdr_3)$", re.I)
_OWN_SCHEDULE = ("nuslist", "sampling.sch")  # as the spectrometers call theirs
_DELAYS = re.compile(r"(v[dpca]|diff)list[^/]*$")
_SPECTRUM = re.compile(r"\.(ft[234]|ucsf|jdx|dx)$|(^|/)(1r|2rr|3rrr|4rrrr)$", re.I)
_BINARY = re.compile(r"\.(fid|ft\d|ucsf|jdf|zip)$", re.I)


@dataclass(frozen=True)
class Files:
    """An upload's files, by kind. What lies in a spectrometer's folder is left to its reader."""

    names: list[str]
    vendors: list[str]
    data: list[str]
    lists: list[str]
    recipes: list[str]

    @classmethod
    def among(cls, folder: Path, names: list[str]) -> Files:
        paths = [PurePosixPath(name) for name in names]
        vendors = {path.parent for path in paths if vendor_of([path.name])}
        loose = [str(path) for path in paths if vendors.isdisjoint(path.parents)]
        recipes = [name for name in loose if name.lower().endswith(".toml")]
        unknown = sorted(set(loose) - set(recipes), key=lambda name: (name.count("/"), name))
        texts: dict[str, str | None] = dict.fromkeys(filter(_BINARY.search, unknown))
        for name in [name for name in unknown if name not in texts][:_MAX_OPENED]:
            texts[name] = _start_of_text(folder / name)
        data = sorted(name for name, text in texts.items() if not text or _SPECTRUM.search(name))
        others = sorted(name for name in texts.keys() - data if not _DELAYS.search(name))
        numbers = [name for name in others if _is_list(texts[name] or "")]
        named = [name for name in numbers or others if _SCHEDULE.search(PurePosixPath(name).name)]
        return cls(names, sorted(map(str, vendors)), data, named or numbers, recipes)

    @property
    def input(self) -> str:
        """The file or the folder that holds all the data."""
        data = self.data
        numbered = len({re.sub(r"\d", "0", name) for name in data}) == 1
        if not self.vendors and numbered and re.search(r"\d{2}\.(fid|ft\d?|dat)$", data[0]):
            return data[0]  # one plane stands for all
        return _common(self.vendors or data or self.names)

    @property
    def spectra(self) -> list[str]:
        """The finished spectra, with one entry for numbered planes and for TopSpin's files."""
        found = {
            re.sub(r"\d{3}(?=\.ft[34]$)", "", name): re.sub(r"/[1-4]r+$", "", name)
            for name in self.data[::-1]
            if _SPECTRUM.search(name)
        }
        return sorted(found.values())


def recognise(settings: dict[str, Any]) -> list[tuple[str, str]]:
    """Replace the guesses by what the data in the working folder shows.

    The settings gain what else is `offered`. If the input holds several experiments, they are
    returned, each with a few words.
    """
    guessed, here = settings.pop("guessed", []), Path()
    if not guessed and settings["task"] != "info":
        return []
    names = file_names(here)
    names = [
        n
        for name in names
        for n in (name.lower().endswith(".zip") and member_names(name)) or [name]
    ]
    files, raw = Files.among(here, names), contents(here, every=True)
    found = raw or [(name, "finished spectrum") for name in files.spectra]
    lists, recipes = files.lists[:MAX_TRIED], files.recipes[:MAX_TRIED]
    offered = {"experiments": len(found), "schedules": lists, "recipes": recipes}
    offered["inputs"] = [name for name, _ in found[:MAX_TRIED]]
    settings["offered"] = settings.get("offered", {}) | offered
    if "input" in guessed and len(found) > 1:
        settings["input"] = _common(name for name, _ in found)
    elif "input" in guessed and not files.vendors:
        settings["input"] = found[0][0] if found and not raw else files.input
    source = settings["input"]
    within = [each for each in found if PurePosixPath(each[0]).is_relative_to(source)]
    settings |= {key: "" for key in ("schedule", "recipe") if key in guessed}
    if planes := settings.get("inputs") if settings["task"] == "series" else None:
        source, guessed = planes[0], [key for key in guessed if key == "schedule"]
    elif len(within) > 1 or settings["task"] in ("folder", *JOINT):
        return within
    if "title" in guessed and source == "." and within and within[0][1]:
        settings["title"] = within[0][1]
    elif "title" in guessed and not raw and source in settings["title"]:
        settings["title"] = source  # TopSpin's folder, in place of its file
    if (files.vendors and not lists and not recipes) or settings["task"] == "view":
        return []
    with open_input(protected(source)) as opened:
        if settings["task"] == "info" and _is_finished(opened):
            settings["task"] = "view"
            return []
        if "schedule" in guessed:
            near = [name for name in lists if len(found) < 2 or _lies_above(name, source)]
            settings["schedule"] = _schedule(opened, near, settings, len(found) < 2)
        if "recipe" in guessed and settings["task"] != "reconstruct":
            settings["recipe"] = _recipe(opened, recipes, settings, len(found) < 2)
    return []


def protected(name: str) -> str:
    """Keep a name that starts with a dash from being read as a flag, or as standard input."""
    return f"./{name}" if name.startswith("-") else name


def _is_finished(source: Input) -> bool:
    """Tell a spectrum from raw data. TopSpin's pdata/N stands for its experiment, if that came."""
    if source.format is TOPSPIN:
        return not (source.is_raw and (Path(source.path).resolve().parents[1] / "acqus").exists())
    return source.kind == "spectrum"


def _schedule(source: Input, lists: list[str], settings: dict[str, Any], is_alone: bool) -> str:
    """Return the list of data that brings none. A lone one that fails is left to say why."""
    from modern.workflows.companions import schedule_misfit

    if settings["task"] == "simulate":
        return lone(lists)
    if source.format not in (PIPE, ARRAY):
        return ""
    if settings["task"] == "reconstruct" and len(lists) == 1:
        return lists[0]
    recipe = with_flags(None, flag_pairs(settings["task"], settings["flags"]))
    misfits = {name: schedule_misfit(source, name, recipe) for name in lists}
    fitting = [name for name in lists if misfits[name] is None]
    fitting = [n for n in fitting if _lies_above(n, settings["input"])] or fitting
    fitting = [n for n in fitting if PurePosixPath(n).name in _OWN_SCHEDULE] or fitting
    if len({_content(name) for name in fitting}) > 1:
        raise ModernError(
            f"{source.name}: fits {len(fitting)} lists ({', '.join(fitting[:4])}). Name its own "
            "with --schedule."
        )
    failing = [name for name in lists if misfits[name] == "unreadable"]
    return next(iter(fitting or failing * is_alone), "")


def _recipe(source: Input, names: list[str], settings: dict[str, Any], is_alone: bool) -> str:
    """Return the one recipe that records this data, or else a lone one that records none."""
    from modern.workflows.companions import is_recipe_of

    recipes: dict[str, Recipe] = {}
    for name in names:
        with suppress(ModernError):
            recipes[name] = read_recipe(name)
    schedule = settings["schedule"] if settings["task"] != "simulate" else None
    own = [name for name, recipe in recipes.items() if is_recipe_of(source, schedule, recipe)]
    if own:  # several are the same if they differ only in the output that they lie beside
        return own[0] if all(recipes[name] == recipes[own[0]] for name in own) else ""
    # Another program's TOML file is passed over in a folder. Dropped by itself, it was meant.
    templates = [
        n for n in names if (RECORD not in recipes[n].tables if n in recipes else "/" not in n)
    ]
    return lone(templates) if is_alone else ""


def lone(names: list[str]) -> str:
    return names[0] if len(names) == 1 else ""


def _lies_above(name: str, source: str) -> bool:
    """Tell whether a file lies in the input's folder, or in one above it."""
    return PurePosixPath(source).is_relative_to(PurePosixPath(name).parent)


def _common(names: Iterable[str]) -> str:
    first, *others = map(PurePosixPath, names)
    return str(next(p for p in (first, *first.parents) if all(n.is_relative_to(p) for n in others)))


def _content(name: str) -> tuple[bytes, ...]:
    with open_file(name) as file:
        return tuple(file.read(2**24).split())


def _start_of_text(path: Path) -> str | None:
    """Return the start of a text file, or None for a binary one."""
    try:
        with open_file(path) as file:
            head = file.read(2048)
        text = decode_text(head, path.name)
    except (ModernError, OSError):
        return None
    return text if any(head) and "".join(text.split()).isprintable() else None


def _is_list(text: str) -> bool:
    """Tell whether most lines are whole numbers. The reader will name the line that is not."""
    lines = [
        line for line in (line.partition("#")[0].strip() for line in text.splitlines()) if line
    ]
    return 2 * sum(bool(re.fullmatch(r"[\d\s,;]+", line)) for line in lines) > len(lines)
