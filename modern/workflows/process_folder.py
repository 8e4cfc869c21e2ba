"""`process_folder`: every experiment of a sample or of a night, to spectra, pages and an index."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from modern.choices.recipe import Recipe, RecipeLike
from modern.choices.values import checked, choice
from modern.disk.atomic import cannot_write, write_text
from modern.disk.digest import digest_line
from modern.errors import ModernError, listening
from modern.folders import sharing
from modern.folders.finding import find_experiments, samples_of, stamp
from modern.folders.index import FORMAT, Entry, Index, Sample
from modern.folders.pages import index_page, sample_page
from modern.folders.pool import Pool, Task
from modern.folders.state import State, key_of, make_folder
from modern.io.spectra import FORMATS
from modern.pipeline.frame import stage, thread_count
from modern.pipeline.request import read_request
from modern.types import Name, Progress
from modern.workflows.cite import cite
from modern.workflows.folder_steps import run_step

_USUAL_MEMORY = 700_000_000  # bytes that a process is allowed for, unless --memory says


def process_folder(
    path: Name | Sequence[Name],
    output: Name,
    recipe: RecipeLike = None,
    *,
    format: str | None = None,
    force: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    finished: Callable[[Entry], object] | None = None,
    **settings: Any,
) -> Index:
    """Process every experiment below a folder, and write a page for each sample and an index.

    An experiment that fails stops no others. One is skipped if the output holds its result from
    the same data and settings. A `settings.toml` in its output folder overrules `recipe` for it.

    Args:
        path: a folder or a zip with experiments at any depth, or several.
        output: the folder for all results. It is made if need be.
        recipe: as for `process`. A setting is passed over where it does not apply.
        format: of the spectra: `pipe` (the default), `topspin`, or if they fit `ucsf` or `jcamp`.
        force: replace even peak lists that have been edited.
        threads: every core by default. With 1, no further process is started.
        scheduler: the address of a Dask cluster, for the reconstructions.
        progress: is called with the fraction of the work that is done, and may raise to cancel it.
        finished: is called with each experiment's `Entry`, once it is made, skipped or has failed.
        settings: any setting of a recipe, as for `process`.

    Returns:
        The `Index`, whose `experiments` each have a `status`.

    Raises:
        ModernError: if there is no experiment, a setting is wrong, or the output cannot be used.
    """
    import psutil

    given, _ = read_request("folder", recipe, **settings)
    format = checked("--format", format or "pipe", choice(*FORMATS))
    threads, folder = thread_count(threads), Path(output)
    inputs = find_experiments([path] if isinstance(path, str | Path) else path, folder)
    most = psutil.virtual_memory().available // (given.memory or _USUAL_MEMORY)
    with _claimed(folder, force), Pool(run_step, threads, most) as pool:
        night = _Night(inputs, folder, given, pool, finished or id)
        looks = night.look(stage(progress, 0, 0.1))
        samples = samples_of({name: looks.get(name, {}).get("sample", "") for name in inputs})
        shared = night.share(looks, samples.values(), stage(progress, 0.1, 0.15))
        usual = {"format": format, "force": force, "scheduler": scheduler}
        night.make(looks, shared, usual, stage(progress, 0.15, 0.9))
        night.draw(looks, stage(progress, 0.9, 1))
        index = Index(folder, [night.sample(*each) for each in samples.items()])
        write_text(folder / "index.json", json.dumps(index.to_dict(), indent=1) + "\n")
        write_text(folder / "index.html", index_page(index))
    return index


@contextmanager
def _claimed(folder: Path, force: bool) -> Iterator[None]:
    """Make the output folder, and keep other runs out of it. Another's index is not replaced."""
    from filelock import FileLock, Timeout

    if folder.exists() and not folder.is_dir():
        raise ModernError(f"{folder}: is a file. Name a folder for the results, as in -o out/.")
    for name, mark in (("index.json", FORMAT), ("index.html", "Made by MoDern")):
        if (
            (folder / name).is_file()
            and not force
            and mark.encode() not in (folder / name).read_bytes()
        ):
            raise ModernError(f"{folder / name}: is not MoDern's. Name another folder.")
    make_folder(folder)
    lock = FileLock(folder / ".lock", timeout=0)
    with cannot_write(folder):
        try:
            lock.acquire()
        except Timeout:
            raise ModernError(f"{folder}: another run is writing here. Wait for it.") from None
    try:
        yield
    finally:
        lock.release()


class _Night:
    """Takes all experiments through one step at a time, since each needs what others have found."""

    def __init__(
        self,
        inputs: Mapping[str, str],
        output: Path,
        recipe: Recipe,
        pool: Pool,
        finished: Callable[[Entry], object],
    ) -> None:
        self.output, self.pool, self.finished = output, pool, finished
        self.entries = {name: Entry(name, path) for name, path in inputs.items()}
        self.states = {name: State(output / name) for name in inputs}
        self.settings: dict[str, Any] = {"settings": recipe.to_dict(), "lists": recipe.lists}
        self.own = dict[str, dict[str, Any]]()  # each one's settings.toml
        self.keys = dict[str, str]()  # of each one's data and settings

    def _run(
        self, step: str, wanted: Mapping[str, tuple[str, dict[str, Any]]], progress: Progress
    ) -> Iterator[tuple[str, bool]]:
        """Do a step wherever its key has changed. Yields each name, and whether it was skipped."""
        tasks = list[Task]()
        for name, (key, more) in wanted.items():
            state, look = self.states[name], self.states[name]["look"] if step != "look" else {}
            if state.has(step, key):
                yield name, True
                continue
            places = {"input": self.entries[name].input, "folder": str(state.folder)}
            known = {fact: look.get(fact) for fact in ("dimensions", "is_series")}
            about = {"step": step, "name": name, "key": key, "weight": look.get("weight", 1)}
            tasks.append(
                {**about, **places, **known, **self.settings, "own": self.own[name], **more}
            )
        done, total = 0, sum(task["weight"] for task in tasks)
        for task, answer in self.pool.map(tasks):
            with self._guarded(task["name"]):
                if "error" in answer:
                    raise ModernError(answer["error"])
                self._keep(self.states[task["name"]], step, task["key"], answer)
            if not self.entries[task["name"]].error:
                yield task["name"], False
            progress((done := done + task["weight"]) / total)

    @staticmethod
    def _keep(state: State, step: str, key: str, answer: Mapping[str, Any]) -> None:
        """Note an answer, and remove the files of an earlier one that it has not replaced."""
        for name in {*state[step].get("files", {}).values()} - {*answer.get("files", {}).values()}:
            if name.startswith("spectrum."):
                with suppress(OSError):
                    (state.folder / name).unlink()
        state.keep(step, key, answer)

    @contextmanager
    def _guarded(self, name: str) -> Iterator[None]:
        """Turn an error into the failure of one experiment."""
        entry = self.entries[name]
        try:
            yield
        except (ModernError, OSError) as error:
            entry.status, entry.error = "failed", str(error).removeprefix(f"{entry.input}: ")
            entry.skipped, entry.files = False, {}
            if self.states[name]["make"]:
                entry.error += " The files in its output folder are from an earlier run."
            self.finished(entry)

    def look(self, progress: Progress) -> dict[str, sharing.Look]:
        """Read all experiments' parameters, and return the looks of those that can be read."""
        wanted = {}
        for name, entry in self.entries.items():
            with self._guarded(name):
                self.own[name] = self.states[name].settings()
                self.keys[name] = key_of(self._settings(name))
                wanted[name] = key_of(self.keys[name], stamp(entry.input)), dict[str, Any]()
        read = dict(self._run("look", wanted, progress))
        looks = {name: self.states[name]["look"] for name in self.entries if name in read}
        for name, look in looks.items():
            # A file that was touched or copied is the same data.
            self.keys[name] = key_of(self.keys[name], look["digest"], look["details"])
            self.entries[name].kind, self.entries[name].standard = look["kind"], look["standard"]
        return dict(looks)

    def _settings(self, name: str) -> list[Any]:
        """Return all settings that the numbers depend on, with the digest of any weights."""
        found: list[Any] = [self.settings["lists"]]
        for table in (self.settings["settings"], self.own[name]):
            options = table.get("options")
            weights = options.get("weights") if isinstance(options, dict) else None
            found += [repr(table), weights and digest_line("", [str(weights)])]
        return found

    def share(
        self,
        looks: Mapping[str, sharing.Look],
        samples: Iterable[Sequence[str]],
        progress: Progress,
    ) -> dict[str, dict[str, Any]]:
        """Return the ppm scales and the region of x that each experiment takes from the others."""
        shared: dict[str, dict[str, Any]] = {name: {} for name in looks}
        for names in samples:
            scales, doubts = sharing.shared_scales({n: looks[n] for n in names if n in looks})
            for name, own in scales.items():
                shared[name]["scales"] = own
                entry = self.entries[name]
                entry.standard = next(
                    filter(None, (s.standard for s in own.values())), entry.standard
                )
            for name, texts in doubts.items():
                self.entries[name].doubts += texts
        large = sharing.by_kind(
            {name: look for name, look in looks.items() if look["dimensions"] > 2}
        )
        kinds = [names for names in large if len(names) > 1]
        wanted = {n: (key_of(self.keys[n], shared[n]), shared[n]) for names in kinds for n in names}
        found = {
            n: self.states[n]["region"]["ppm"] for n, _ in self._run("region", wanted, progress)
        }
        for names in kinds:
            spans = [{"x": found[name]} for name in names if name in found]
            is_whole = not spans or {"x": "all"} in spans
            for name in names:
                shared[name]["region"] = "all" if is_whole else sharing.covering(spans)["x"]
        return {name: more for name, more in shared.items() if not self.entries[name].error}

    def make(
        self,
        looks: Mapping[str, sharing.Look],
        shared: Mapping[str, dict[str, Any]],
        usual: dict[str, Any],
        progress: Progress,
    ) -> None:
        """Make the spectra and their tables."""
        wanted = {
            name: (key_of(self.keys[name], more, usual["format"]), more | usual)
            for name, more in shared.items()
        }
        for name, is_skipped in self._run("make", wanted, progress):
            entry, made = self.entries[name], self.states[name]["make"]
            entry.skipped, entry.title, entry.quality = is_skipped, made["title"], made["quality"]
            entry.doubts, entry.notes = entry.doubts + made["doubts"], made["notes"]
            entry.unsure = made["unsure"]
            entry.status = "unsure" if entry.doubts or entry.unsure else "ok"
            entry.files = {kind: f"{name}/{file}" for kind, file in made["files"].items()}
            self.finished(entry)

    def draw(self, looks: Mapping[str, sharing.Look], progress: Progress) -> None:
        """Draw each spectrum within limits that hold the signals of all of its kind."""
        wanted = {}
        for names in sharing.by_kind(
            {n: look for n, look in looks.items() if self.entries[n].files}
        ):
            spans = sharing.covering(self.states[name]["make"]["spans"] for name in names)
            for name in names:
                made = self.states[name]["make"]
                facts = {key: made[key] for key in ("noise", "experiment")} | made["files"]
                more = {"spans": spans, "made": facts, "title": f"{name}: {looks[name]['kind']}"}
                wanted[name] = key_of(made["key"], more), more
        for name, _ in self._run("draw", wanted, progress):
            self.entries[name].files["plot"] = (
                f"{name}/{self.states[name]['draw']['files']['plot']}"
            )

    def sample(self, place: str, names: Sequence[str]) -> Sample:
        """Write the page of a sample, in the folder `place`, unless it is as it was."""
        entries, page = [self.entries[name] for name in names], Path(place, "sample.html")
        title = place if place != "." else Path(os.path.abspath(entries[0].input)).parent.name
        for entry in entries:
            entry.sample = title
        found = Sample(title, page.as_posix(), entries)
        facts = {name: self.states[name]["make"].get("facts", []) for name in names}
        recipes = [self.output / entry.files["recipe"] for entry in entries if entry.files]
        with listening(alone=True):
            try:
                methods = str(cite(recipes))
            except ModernError as error:
                methods = str(error)
        text, path = sample_page(found, self.output, facts, methods), self.output / page
        if not (path.is_file() and path.read_bytes() == text.encode(errors="replace")):
            make_folder(path.parent)
            write_text(path, text)
        return found
