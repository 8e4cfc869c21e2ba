"""Undersample a fully sampled spectrum, reconstruct it with each method, and score the results.
Without --densities, search for the lowest density at which it keeps R2 at 0.99. Run the same
command again to resume a comparison that was stopped, or a wider one to extend it.
"""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from modern.analysis.peaks import THRESHOLD
from modern.cli import common, interferogram, measured
from modern.errors import ModernError
from modern.inference.checkpoint import load_checkpoint
from modern.io.pipe import open_pipe
from modern.processing.convention import correct_rows
from modern.processing.direct import region
from modern.processing.transform import spectrum_axes
from modern.registry import DEFAULT, make_method
from modern.reports import study as study_report
from modern.sampling import design, layout
from modern.sampling.match import filled_increments, filled_rows
from modern.types import Array, Axis, Schedule
from modern.workflows.arrays import plan_job
from modern.workflows.study import FORMAT, Cell, Entrant, Study

MAX_TRIALS = 1000
_OUTPUTS = ("trials.csv", "summary.csv", "report.html")
_MARK = "study.json"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="FULL", help="a spectrometer's folder, or an NMRPipe interferogram"
    )
    parser.add_argument(
        "-o",
        "--output",
        default="comparison",
        metavar="FOLDER",
        help="for report.html, summary.csv and trials.csv (default: %(default)s)",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        default=[DEFAULT],
        metavar="NAME",
        help=f"each with any options, as in ist:iterations=400 (default: {DEFAULT})",
    )
    parser.add_argument(
        "--densities", nargs="+", type=_shares, metavar="D", help="such as 10%% 20%% or 0.1,0.2"
    )
    parser.add_argument(
        "--ppm", type=_shifts, metavar="LOW:HIGH", help="keep this part of the direct dimension"
    )
    parser.add_argument(
        "--trials",
        type=common.whole_number(1, MAX_TRIALS),
        default=5,
        metavar="N",
        help="schedules at each density (default: %(default)s)",
    )
    parser.add_argument(
        "--target",
        type=_correlation,
        default=0.99,
        metavar="R2",
        help="that every schedule must keep (default: %(default)s)",
    )
    parser.add_argument(
        "--kind", choices=design.KINDS, default="poisson", help="of schedule (default: poisson)"
    )
    parser.add_argument(
        "--seed", type=common.whole_number(0), default=0, metavar="N", help="of the first trial"
    )
    parser.add_argument(
        "--threshold",
        type=common.positive_number,
        default=THRESHOLD,
        metavar="N",
        help="signal is what exceeds N times the noise (default: %(default)g)",
    )
    parser.add_argument(
        "--threads",
        type=common.whole_number(1, common.MAX_THREADS),
        metavar="N",
        help="default: every core",
    )
    measured.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    words = [word for text in args.methods for word in ([text] if ":" in text else text.split(","))]
    entrants = [_entrant(word) for word in dict.fromkeys(words)]
    rows, axes, delay, inputs = _read(args)
    if args.ppm:
        columns, direct = region(axes[-1], args.ppm, "x")
        rows, axes = rows[..., columns], (*axes[:-1], direct)
    folder = Path(args.output)
    study = Study(
        *(rows, spectrum_axes(axes), delay, folder / "runs"),
        *(args.trials, args.kind, args.seed, args.threshold, not args.unphased, args.threads),
        done=_tell,
    )
    whole = Schedule(np.argwhere(np.ones(study.grid, bool)), study.grid)
    column = layout.pick(rows[..., :1], whole)
    for entrant in entrants:  # one that does not suit the data should not wait for its turn
        plan_job(entrant.method, entrant.options, column, whole, delay, study.phased, False)
    if study.truth.scores.r2 is None:
        raise ModernError(
            f"{args.input}: has {study.truth.scores.peaks} peak(s), too few for a correlation. "
            "Lower --threshold, or keep a wider region."
        )
    _prepare(args.output, [*inputs, args.recipe])

    results: dict[str, list[Cell]] = {entrant.label: [] for entrant in entrants}
    shares = [share for listed in args.densities or () for share in listed]
    for count in sorted({design.count_for(study.grid, share) for share in shares}):
        for entrant in entrants:
            results[entrant.label].append(study.cell(entrant, count))
    if not shares:
        results = {entrant.label: study.search(entrant, args.target) for entrant in entrants}
    runs = [run for cells in results.values() for cell in cells for run in cell.runs]
    if all(run.failure for run in runs):
        raise ModernError(runs[0].failure)

    title = "".join(filter(str.isprintable, f"Undersampling {_short_name(args.input)}"))
    texts = (
        study_report.trials_csv(results),
        study_report.summary_csv(results, args.target),
        study_report.report(title, study, results, args.target),
    )
    with ExitStack() as together:
        for name, text in zip(_OUTPUTS, texts, strict=True):
            common.write_text(folder / name, text, together)
    for label, cells in results.items():
        line = f"{label}: {study_report.verdict(cells, args.target)}".replace("²", "2")
        encoding = sys.stdout.encoding or "ascii"
        print(line.encode(encoding, "replace").decode(encoding))
    common.say(f"modern: {len(runs)} runs, {study.reused} from before; see {folder / _OUTPUTS[2]}")


def _read(
    args: argparse.Namespace,
) -> tuple[Array, tuple[Axis, ...], tuple[float, ...], tuple[str | Path, ...]]:
    """Absorptive rows, their axes, their first points, and the files that they came from."""
    if measured.is_raw(args.input, args):
        raw = measured.read_raw(args.input, args.recipe)[0]
        _check_full(raw.schedule.mask(), raw.name)
        rows = layout.to_rows(layout.expand(raw.increments.transpose(2, 0, 1), raw.schedule))
        return rows, raw.axes, raw.delay, raw.paths
    source = open_pipe(args.input)
    interferogram.check_time_domain(source)
    measured.check_direct(source)
    interferogram.check_complex(source)
    _check_full(filled_increments(filled_rows(source.dataset.data, source.name)), source.name)
    conventions = interferogram.conventions(args, source)
    rows = correct_rows(source.dataset.data, conventions)
    return rows, source.dataset.axes, tuple(c.delay for c in conventions), source.paths


def _check_full(present: Array, name: str) -> None:
    if not present.all():
        raise ModernError(
            f"{name}: only {present.sum()} of its {present.size} increments hold data. Give a "
            "fully sampled spectrum, which is the truth that methods are scored against."
        )


def _prepare(name: str, inputs: list[str | Path | None]) -> None:
    """Make the folder, unless that would put someone else's files at risk."""
    folder = Path(name)
    mark, outputs = folder / "runs" / _MARK, [folder / output for output in _OUTPUTS]
    if name in ("", "-") or (os.path.lexists(folder) and not folder.is_dir()):
        raise ModernError(f"{name!r} is no folder. Give -o a folder for the results.")
    if not folder.parent.is_dir():
        raise ModernError(f"{name}: there is no folder {folder.parent}. Make it first.")
    if mark.is_file():
        try:
            newer = json.loads(mark.read_bytes())["version"] > FORMAT
        except (ValueError, KeyError, TypeError):
            raise ModernError(f"{mark}: is damaged. Give -o a new folder.") from None
        if newer:
            raise ModernError(f"{name}: is from a newer MoDern. Upgrade, or give -o a new folder.")
    elif taken := [path for path in outputs if os.path.lexists(path)]:
        raise ModernError(
            f"{taken[0]}: exists, and is not from a comparison. Give -o a new folder."
        )
    mark.parent.mkdir(parents=True, exist_ok=True)
    common.check_outputs([*outputs, mark], inputs)
    common.write_text(mark, json.dumps({"version": FORMAT}) + "\n")


def _entrant(text: str) -> Entrant:
    method, _, rest = text.partition(":")
    try:
        options = dict(map(common.name_and_value, rest.split(","))) if rest else {}
    except argparse.ArgumentTypeError as error:
        raise ModernError(f"--methods {text}: {error}.") from None
    make_method(method, **options)
    if options.get("weights") is not None:
        options["weights"] = str(options["weights"])
        load_checkpoint(options["weights"])
    return Entrant("".join(filter(str.isprintable, text)), method, options)


def _short_name(path: str) -> str:
    name = Path(path).absolute()
    return "/".join(name.parts[-2:]) if name.name.isdecimal() else name.name


def _tell(cell: Cell) -> None:
    failure = next((run.failure for run in cell.runs if run.failure), "")
    r2 = cell.values("r2")
    outcome = f"failed: {failure}" if failure else f"R2 {r2.min():.4f} to {r2.max():.4f}"
    common.say(f"modern: {cell.label} at {study_report.percent(cell)}: {outcome}")


def _shares(text: str) -> list[float]:
    return [common.share(word) for word in text.split(",")]


def _shifts(text: str) -> tuple[float, float]:
    try:
        low, high = sorted(map(float, text.removeprefix("x=").split(":")))
    except ValueError:
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not two shifts, as in 6:10.5")
    return low, high


def _correlation(text: str) -> float:
    if (value := common.positive_number(text)) >= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is no target: give an R2 below 1, as 0.99")
    return value
