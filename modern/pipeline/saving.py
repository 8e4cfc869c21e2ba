"""The files of a result: checked before the work, and written all together or not at all."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from modern.choices.recipe import ABOUT, format_recipe
from modern.disk.atomic import atomic_folder, check_paths, write_text
from modern.errors import ModernError
from modern.io.pipe import is_numbered, numbered
from modern.io.spectra import is_experiment, spectrum_format
from modern.pipeline.about import facts_of
from modern.pipeline.guard import (
    check_outputs,
    check_recipe,
    check_stdout,
    check_table,
    recorded_list,
)
from modern.pipeline.origin import Origin
from modern.pipeline.record import recipe_path
from modern.pipeline.request import Request
from modern.types import Name

_FOLDERS = ("topspin", "bruker")  # formats


def _arrays(request: Request) -> list[tuple[str, Name, str]]:
    """List the kind, name and format of each file of data. NMRPipe files may have any name."""
    found = []
    if (name := request.completed) is not None:
        if spectrum_format(name, None, "pipe") != "pipe":
            raise ModernError(f"{name}: is a name for a spectrum. End the completed data in .ft1.")
        found.append(("completed", name, "bruker" if is_experiment(name) else "pipe"))
    if (name := request.spectrum) is not None:
        usual = None if request.main == "spectrum" else "pipe"
        found.append(("spectrum", name, spectrum_format(name, request.format, usual)))
    if (name := request.save_uncertainty) is not None:
        found.append(("uncertainty", name, spectrum_format(name, None, "pipe")))
    return found


def recipe_owner(request: Request) -> Name | None:
    """Return the file beside which a run's recipe goes: its spectrum, or else its completed data.

    A folder holds the recipe inside it.
    """
    main = [(name, format) for kind, name, format in _arrays(request) if kind != "uncertainty"]
    return next(
        (name for name, format in main[-1:] if format not in _FOLDERS and name != "-"), None
    )


def check_files(
    request: Request, origin: Origin | None, inputs: Iterable[Name | None] = ()
) -> list[Name]:
    """Refuse now whatever would fail after the work, and return the paths of the files.

    Without `origin`, only the names are checked.
    """
    others = request.save_peaks, request.save_integrals, request.plot, request.report
    if "-" in (*others, request.spectrum, request.save_uncertainty):
        raise ModernError("only completed data can go to standard output. Name a file for each -.")
    check_stdout(request.completed)
    if request.save_peaks:
        from modern.io.peak_lists import peak_format

        peak_format(request.save_peaks)
    if request.save_integrals and Path(request.save_integrals).suffix.lower() != ".csv":
        raise ModernError(f"{request.save_integrals}: is no name for integrals. End it in .csv.")
    if origin and (request.save_integrals or origin.plan.recipe.integrate):
        origin.check_integrable()
    if request.plot:
        from modern.reports.figure import figure_format

        figure_format(request.plot)
    paths, inputs = [name for name in others if name is not None], list(inputs)
    if origin:
        weights = origin.plan.recipe.options.get("weights")
        inputs += [*origin.files, str(weights) if weights else None]
    arrays, folders = _arrays(request), dict[Path, str]()
    if origin and origin.plan.recipe.like:
        converted = origin.writer.like[0] is not None and request.main == "completed"
        if not converted or "bruker" in (format for _, _, format in arrays):
            raise ModernError("--like smile is for NMRPipe data, in and out. Leave it out.")
    for kind, name, format in arrays:
        if format == "bruker":
            folders |= dict.fromkeys(_check_experiments(name, origin, inputs), "the completed data")
            continue
        is_named_1d = Path(name).suffix.lower() == ".ft1" and not request.format
        if origin and kind == request.main == "spectrum" and is_named_1d and origin.plan.indirect:
            raise ModernError(
                f"{name}: .ft1 is for 1D spectra. End the name in .ft{len(origin.plan.axes)}, or "
                "write the interferogram with --completed."
            )
        named = origin.writer_of(kind).paths(name, format) if origin else [str(name)]
        if origin and kind == "completed":
            origin.check_absorptive()
        if format == "topspin":
            from modern.io.topspin import check_folder

            for folder in map(Path, named):
                check_folder(folder)
                folders[folder] = "the spectrum alone"
        else:
            paths += named
    for folder, what in folders.items():
        inside = (Path(name).resolve() for name in (*paths, *folders.keys() - {folder}))
        if any(folder.resolve() in (path, *path.parents) for path in inside):
            raise ModernError(f"{folder}: is for {what}. Write the rest elsewhere.")
    names = origin.rooted.names() if origin and origin.rooted else ()
    check_outputs(paths, inputs, request.force or origin is None, names)
    owner = recipe_owner(request)
    digests = recorded_list(owner or request.spectrum, request.save_peaks)
    check_table(request.save_peaks, inputs, request.force or origin is None, digests or None)
    if origin and (owner or os.path.isdir(request.spectrum or "")):
        recipe = origin.plan.recipe
        saved = check_recipe(
            owner or request.spectrum, recipe, origin.plan.settings(), request.force
        )
        paths += [saved] if saved and owner else []
        check_paths(paths, [name for name in inputs if name != recipe.file])
    return paths


def _experiments(name: Name, origin: Origin) -> list[Path]:
    """Return the Bruker folder of each plane."""
    if not origin.writer.series:
        return [Path(name)]
    if not is_numbered(name):
        raise ModernError(f"{name}: each plane needs a Bruker folder. Number them, as in 1%02d/.")
    return [Path(numbered(str(name), [k])) for k in range(origin.writer.series.size)]


def _check_experiments(name: Name, origin: Origin | None, inputs: list[Name | None]) -> list[Path]:
    from modern.io.bruker_output import check_experiment

    folders = _experiments(name, origin) if origin else [Path(name)] * (not is_numbered(name))
    sources = [Path(path).resolve() for path in inputs if path]
    for folder in folders:
        if any(folder.resolve() in (path, *path.parents) for path in sources):
            raise ModernError(f"{folder}: the output would replace an input. Name a new folder.")
        check_experiment(folder)
    if origin:
        origin.as_experiment()
    return folders


def write_arrays(
    request: Request,
    origin: Origin,
    values: Callable[[str], Any],
    title: str,
    recipe: Mapping[str, Any],
    together: ExitStack,
) -> None:
    """Write the data and the recipe, which appear when `together` is left.

    `values` returns the planes of the `completed` data, the `spectrum` or its `uncertainty`.
    """
    arrays = _arrays(request)
    main = [kind for kind, _, _ in arrays if kind != "uncertainty"]
    about = facts_of(origin, main[-1], values(main[-1]), None) if main else {}
    text = format_recipe({**recipe, ABOUT: about})
    # Standard output comes first, so that no file is blamed if it closes.
    for kind, name, format in arrays:
        if format == "bruker":
            _write_experiments(name, origin, values(kind), title, recipe, together)
            continue
        planes = origin.finished(values(kind)) if kind == "completed" else values(kind)
        told = title, origin.plan.acquired.details, partial(facts_of, origin, kind, planes)
        for folder in origin.writer_of(kind).write(name, format, planes, together, *told):
            write_text(folder / "recipe.toml", text)
    if owner := recipe_owner(request):
        write_text(recipe_path(owner), text, together)


def _write_experiments(
    name: Name,
    origin: Origin,
    values: Any,
    title: str,
    made_by: Mapping[str, Any],
    together: ExitStack,
) -> None:
    from modern.io.bruker_output import check_experiment, write_experiment

    dimensions, gains, recipe = origin.as_experiment()
    details = {**origin.plan.acquired.details, "title": f"{title} (completed by MoDern)"}
    for plane, folder in enumerate(_experiments(name, origin)):
        check_experiment(folder)
        scratch = together.enter_context(atomic_folder(folder))
        write_experiment(scratch, origin.absorptive(values, plane), dimensions, gains, details)
        about = facts_of(origin, "completed", values, plane)
        write_text(scratch / "recipe.toml", format_recipe({**made_by, ABOUT: about}))
        write_text(scratch / "pdata/1/recipe.toml", format_recipe(recipe.to_dict()))
