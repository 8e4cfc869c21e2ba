"""The commands that draw, measure and score spectra."""

from __future__ import annotations

from argparse import Namespace

from modern.analysis.trials import Cell
from modern.choices.values import fraction, several
from modern.cli.console import aligned, progress, say, show
from modern.cli.flags import (
    METHOD,
    RAW,
    REQUIRED,
    SAMPLED,
    SCRIPT,
    USUAL,
    given,
    recipe_of,
    takes,
    typed,
)

_SPECTRUM = "NMRPipe, UCSF, a TopSpin folder pdata/N, or a completed interferogram"


_PLOT = ["colors", "legend", "level", "contours", "spacing", "same-scale", "peaks", "only", "clip"]
_PLOT += ["stack", "plane", "overlay", "at", "strips", "along", "strip-width", "tilt", "equal"]
_PLOT += ["figure-size", "font", "font-size", "dpi", "title", "integrals"]


@takes(REQUIRED, *_PLOT, "traces", *SCRIPT, *USUAL, spectrum={"nargs": "+", "help": _SPECTRUM})
def plot(args: Namespace) -> None:
    """Draw spectra into -o (.png, .pdf or .svg), several over each other. A lone one has blue
    positive and orange negative contours; 3D and 4D are drawn as projections, and a series as its
    planes. --peaks labels peaks, and --ppm sets the limits."""
    from modern.workflows.plot import plot

    traces = args.traces or args.traces is not None
    plot(args.spectrum, args.output, recipe_of(args), traces=traces, **given(args, *_PLOT, "force"))


_QUANTIFY = ["schedule", "peaks", "scale", "box", "delays", "model", "plateau", "loop", "period"]
_QUANTIFY += [
    "gradient",
    "protein",
    "tracks",
    "b1",
    "pw90",
    "hsqc0",
    "noe",
    "use",
    "chemex",
    "relax",
    "report",
]
_PLANES = f"raw data, or {_SPECTRUM}: one for each plane, numbered files, or a pseudo-3D file"


@takes(
    ("uncertainty", {"nargs": "+"}),
    *("output", *_QUANTIFY, "threshold", "false-rate", "separate"),
    *(*SAMPLED, *RAW, *METHOD, *USUAL),
    inputs={"nargs": "+", "help": _PLANES},
)
def quantify(args: Namespace) -> None:
    """Measure the heights and volumes of peaks, with errors, in one spectrum or in every plane of a
    series. From them, find relaxation rates, diffusion, CPMG and CEST profiles, exchange, binding,
    HSQC0 concentrations or NOE distances. The CSV goes to -o, or to standard output."""
    from modern.workflows.quantify import quantify

    named = given(args, "uncertainty", "threads", "force", *_QUANTIFY)
    typed = dict(args.settings)
    named |= {"threshold": typed.get("threshold"), "false_rate": typed.get("false-rate")}
    table = quantify(args.inputs, args.output or "-", recipe_of(args), **named)
    for note in table.notes:
        say(f"modern: note: {note}")
    overlap = table.columns["overlap"]
    source = {
        "fit": "a fit to the measured increments",
        "method": "the method",
        "noise": "the spectrum's noise",
    }[table.columns["error_source"][0]]
    say(
        f"modern: {len(overlap)} peaks in {table.planes} plane(s), {overlap.count('yes')} with "
        f"overlap; errors from {source}",
        args.quiet,
    )


@takes(
    *("output", "field", "b1", "report", "force", "quiet"),
    tables={"nargs": "+", "help": "from `modern quantify`, in any order: R1, R2, and any NOE"},
)
def merge(args: Namespace) -> None:
    """Join the 15N R1, R2 and NOE of a protein by residue, and find its correlation time from
    R2/R1. The CSV goes to -o, or to standard output."""
    from modern.workflows.merge import merge

    found = merge(args.tables, args.output or "-", **given(args, "field", "b1", "report", "force"))
    for note in found.notes:
        say(f"modern: note: {note}", args.quiet)


@takes(
    *("json", "plot", "signal", "plane", *SCRIPT, *USUAL),
    reference={"help": "the fully sampled data"},
    result={"help": f"{_SPECTRUM}; - for standard input"},
)
def evaluate(args: Namespace) -> None:
    """Score a result against the fully sampled reference, at the reference's peaks."""
    from modern.workflows.evaluate import evaluate

    named = given(args, "signal", "plane", "plot", "force")
    scores = evaluate(args.reference, args.result, recipe_of(args), output=args.json, **named)
    if args.json != "-":
        print(scores)


_TRIED = (
    ("method", {"nargs": "+", "dest": "methods", "action": "store", "type": str}),
    ("density", {"nargs": "+", "type": typed(several(fraction))}),
)


@takes(
    *_TRIED,
    ("target", {"type": typed(fraction)}),
    *("output", "trials", "kind", "seed", "signal", "weights", "option"),
    *(*SAMPLED, *RAW, *USUAL),
    input={"help": "fully sampled raw data, or an NMRPipe interferogram"},
)
def compare(args: Namespace) -> None:
    """Undersample a fully sampled spectrum, reconstruct it with each method, and score the results
    into the folder -o (comparison). A method may have options, as in ist:iterations=400. Without
    --density, search for the lowest at which R2 stays at the target. Run the same command again to
    resume a comparison that was stopped, or a wider one to extend it."""
    from modern.reports.study import percent
    from modern.workflows.compare import compare

    def tell(cell: Cell) -> None:
        failure, r2 = cell.failure, cell.values("r2")
        outcome = f"failed: {failure}" if failure else f"R2 {r2.min():.4f} to {r2.max():.4f}"
        say(f"modern: {cell.label} at {percent(cell)}: {outcome}", args.quiet)

    folder = "comparison" if args.output is None else args.output
    found = compare(
        args.input,
        folder,
        recipe_of(args),
        methods=args.methods or (),
        densities=[density for listed in args.density or () for density in listed],
        progress=tell,
        **given(args, "trials", "target", "kind", "seed", "signal", "threads", "force"),
    )
    for note in found.notes:
        say(f"modern: note: {note}")
    show(*(f"{label}: {text}".replace("²", "2") for label, text in found.verdicts.items()))
    runs = sum(len(cell.runs) for cells in found.cells.values() for cell in cells)
    say(f"modern: {runs} runs, {found.reused} from before; see {folder}/report.html", args.quiet)


@takes(
    *_TRIED,
    *("output", "plot", "pairs", "trials", "kind", "seed", "signal", "weights", "option"),
    *(*SAMPLED, *RAW, *USUAL),
    inputs={"nargs": "+", "help": "sets from `modern generate`, or fully sampled data"},
)
def score(args: Namespace) -> None:
    """Score checkpoints and baselines by density, with the correlation of peak heights and the
    error. --method takes the paths of checkpoints and the names of methods, as in
    --method runs/a/weights.npz modern ist. The table is printed; -o writes it as CSV."""
    from modern.reports.study import score_rows
    from modern.workflows.score import score

    with progress("scoring", args.quiet) as report:
        found = score(
            args.inputs,
            args.output,
            recipe_of(args),
            methods=args.methods or (),
            densities=[density for listed in args.density or () for density in listed],
            progress=report,
            **given(args, "trials", "pairs", "kind", "seed", "signal", "plot", "threads", "force"),
        )
    for note in found.notes:
        say(f"modern: note: {note}", args.quiet)
    for name, results in found.cells.items():
        if args.output != "-":
            rows = score_rows(results, ["r2", "weak_r2", "slope", "error", "false_peaks"])
            show(name, *(f"  {line}".replace("\u00a0", " ") for line in aligned(rows)))
        failed = {
            cell.label: cell.failure for row in results.values() for cell in row if cell.failure
        }
        for label, failure in failed.items():
            say(f"modern: warning: {name}: {label} failed: {failure}")
