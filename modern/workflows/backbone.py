"""`backbone`: from a protein's triple-resonance experiments to its spin systems."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from modern.choices.recipe import Recipe, format_recipe
from modern.disk.atomic import cannot_write, check_paths, write_text
from modern.disk.text import MAX_TEXT_BYTES
from modern.engine.workers import Workers
from modern.errors import ModernError, Remark, listening, tell
from modern.io.edits import text_digest
from modern.pipeline.frame import stage, thread_count, workflow
from modern.pipeline.guard import check_outputs, check_table, recorded_tables
from modern.pipeline.record import recipe_path, stamped
from modern.pipeline.root_files import RootFile, load_roots
from modern.systems import exports
from modern.systems.amides import distinct
from modern.systems.building import build
from modern.systems.experiments import ROOT, Experiment, load, recognised
from modern.systems.table import SpinSystems
from modern.types import Name, Progress

MAX_EXPERIMENTS = 16
MAX_SYSTEMS = 1500
_TOGETHER = 4  # experiments that are read at once


@workflow
def backbone(
    inputs: Sequence[Name],
    *,
    root: Name | None = None,
    output: Name | None = None,
    nef: Name | None = None,
    sparky: Name | None = None,
    mars: Name | None = None,
    report: Name | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> SpinSystems:
    """Fit a protein's backbone experiments together, and return the carbons at each amide.

    Args:
        inputs: its ¹⁵N HSQC or TROSY, and any of HNCO, HN(CA)CO, HNCA, HN(CO)CA, HNCACB,
            CBCA(CO)NH and HN(CO)CACB, in any order. Each is raw data or a spectrum. One whose
            pulse program and name do not say what it is may be given as `HNCACB=path`.
        root: the amides, as for `process`, such as an assigned list. By default the HSQC, or
            else the HNCO.
        output: the table, as CSV. The record of the run is saved beside it.
        nef: the shifts and all peaks, as a NEF project.
        sparky: a folder for a Sparky list of each experiment.
        mars: the table of shifts that the assignment program MARS reads.
        report: one self-contained HTML page, with each system's strips.
        force: replace even files that were edited.
        threads: every core by default. The result does not depend on it.
        progress: is called with the fraction of the work that is done, and may raise to cancel it.

    Returns:
        The spin systems, with their `shifts`, `errors` and `probabilities`.

    Raises:
        ModernError: for bad input, with the cause and the cure.
    """
    inputs = [inputs] if isinstance(inputs, str | Path) else list(inputs)
    if len(inputs) > MAX_EXPERIMENTS:
        raise ModernError(f"{len(inputs)} inputs are too many. Give at most {MAX_EXPERIMENTS}.")
    named = list(map(recognised, inputs))
    source, named = _root_of(named, root), [pair for pair in named if pair[0] != ROOT]
    words = exports.titles([ROOT, *(kind for kind, _ in named)])
    lists = [Path(sparky, f"{word}.list") for word in words if sparky]
    texts = [output, nef, mars, *(lists if sparky and os.path.isdir(sparky) else [sparky])]
    if sparky and os.path.isfile(sparky):
        raise ModernError(f"{sparky}: is a file. Give --sparky a folder, for several lists.")
    _check(texts, output, report, [source, *(path for _, path in named)], force)

    with listening() as heard:
        amides = _amides(load_roots(source))
        experiments = _loaded(named, amides, thread_count(threads), stage(progress, 0, 0.5))
        read = [*amides.files, *(file for each in experiments for file in each.files)]
        _check(texts, output, report, read, force)
        systems = build(amides.roots, experiments, stage(progress, 0.5, 0.95))
        for each in experiments:
            for remark in each.remarks:
                text = remark if remark.startswith(each.name) else f"{each.name}: {remark}"
                tell(Remark(remark.code, text, remark.is_warning))

    makers = (output, SpinSystems.csv), (nef, exports.nef), (mars, exports.mars)
    written = {path: make(systems) for path, make in makers if path}
    written |= dict(zip(lists, exports.sparky(systems), strict=False))
    digests = [amides.digest, *(each.digest for each in experiments)]
    ran = {"experiments": [each.kind for each in experiments]}
    ran["tables"] = [text_digest(text) for text in written.values()]
    systems.recipe = stamped(Recipe().to_dict(), "backbone", digests, ran)
    if output:
        written[recipe_path(output)] = format_recipe(systems.recipe)
    if report:
        from modern.systems.report import page

        written[report] = page(systems, heard)
    with ExitStack() as together:
        if sparky:
            with cannot_write(sparky):
                Path(sparky).mkdir(exist_ok=True)
        for path, text in written.items():
            write_text(path, text, together)
    stage(progress, 0, 1)(1)
    return systems


def _root_of(named: Sequence[tuple[str, str]], root: Name | None) -> Name:
    planes, first = ([path for kind, path in named if kind == k] for k in (ROOT, "HNCO"))
    if len(planes) == len(named):
        raise ModernError(
            "no 3D experiment is named. Give the HSQC, and an HNCO, HNCA or the like."
        )
    if root is None and len(planes) > 1:
        raise ModernError(f"{planes[0]} and {planes[1]} are both 2D. Give one of them.")
    if root is None and not planes + first:
        raise ModernError("nothing gives the amides. Add the HSQC or the HNCO, or give --root.")
    return root or (planes + first)[0]


def _amides(root: RootFile) -> RootFile:
    """Keep the roots that may be amides, with the columns of ¹H and ¹⁵N alone."""
    roots = root.roots
    columns = [next((k for k, own in enumerate(roots.elements) if e in own), -1) for e in "HN"]
    if -1 in columns:
        raise ModernError(f"{roots.source}: has no ¹H and ¹⁵N. Give the protein's ¹⁵N HSQC.")
    ppm, errors, widths = (v[:, columns] for v in (roots.ppm, roots.errors, roots.linewidths))
    roots = replace(roots, ppm=ppm, errors=errors, linewidths=widths, elements=("H", "N"))
    roots = roots.take(distinct(roots, len(root.roots.elements) > 2))
    if not 0 < len(roots) <= MAX_SYSTEMS:
        raise ModernError(
            f"{roots.source}: has {len(roots)} amides, and 1 to {MAX_SYSTEMS} are needed. Give "
            "the protein's ¹⁵N HSQC, or a list of its peaks."
        )
    return replace(root, roots=roots)


def _loaded(
    named: Sequence[tuple[str, str]], amides: RootFile, threads: int, progress: Progress
) -> list[Experiment]:
    found: list[Experiment] = []
    with Workers(min(threads, _TOGETHER)) as workers:
        for start in range(0, len(named), workers.threads):
            part = named[start : start + workers.threads]
            found += workers.map(lambda pair: load(pair[0], pair[1], amides), part)
            progress(len(found) / len(named))
    for one, other in itertools.combinations(found, 2):
        if one.digest.split()[0] == other.digest.split()[0]:  # its noise would count as evidence
            raise ModernError(f"{one.name} and {other.name} are the same data. Give it once.")
    return found


def _check(
    texts: Sequence[Name | None],
    output: Name | None,
    report: Name | None,
    inputs: Sequence[Name | None],
    force: bool,
) -> None:
    """Refuse to replace any table or list but those that the last run wrote, as it wrote them."""
    if "-" in (*texts, report):
        raise ModernError("these results cannot go to standard output. Name a file for each -.")
    others = [report, recipe_path(output) if output else None]
    check_paths([*texts, *others], inputs)
    check_outputs(others, (), force)
    recorded = recorded_tables(output) if output else []
    for path in (Path(name) for name in texts if name and os.path.isfile(name)):
        is_small = path.stat().st_size < MAX_TEXT_BYTES
        if not (is_small and text_digest(path.read_text("utf-8", "replace")) in recorded):
            check_outputs([path], (), force)
            check_table(path, (), force, ["none"])
