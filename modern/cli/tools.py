"""The commands for schedules, simulated data, denoising and training."""

from __future__ import annotations

from argparse import Namespace

from modern.cli.console import progress, say, show, write_json
from modern.cli.flags import LISTED, METHOD, REQUIRED, USUAL, given, recipe_of, takes
from modern.errors import ModernError
from modern.reports import summary

_MAKING = ["density", "kind", "seed", "decay", "tries", "shuffle", "sorted", "output"]
_MAKING += ["constant-time"]
_FORMAT = "format", {"choices": ("bruker", "varian")}
_DRAWING = ["schedule", "density", "save-schedule", "kind", "seed"]
_PIPE = {"help": "NMRPipe data: a file, ft/test%%03d.ft1, or - for standard input"}
_RECIPE = {"help": "a training recipe in TOML, or the name of a shipped one"}
_CARD = {"help": f"{_RECIPE['help']}, or the card (.json) of weights to make again"}


_PREPARED = {"nargs": "?", "help": "a Bruker or Varian folder that is set up; it needs no data"}


@takes(
    _FORMAT,
    *("json", "rate", "expect", "sample", "grid", "count", "offset", *_MAKING, *USUAL),
    experiment=_PREPARED,
)
def schedule(args: Namespace) -> None:
    """Make a sampling schedule for an experiment that is set up, or on a --grid of one to three
    indirect dimensions, into -o or standard output; or rate an existing one. With --expect or
    --sample it advises how many increments to take. For an experiment it gives the run time, and
    what to type at the spectrometer."""
    from modern.disk.atomic import check_paths
    from modern.workflows.schedule import make_schedule, rate_schedule

    recipe, named = recipe_of(args), given(args, *_MAKING, "format")
    grid, known = recipe.grid(), given(args, "experiment", "expect", "sample")
    check_paths([args.output, args.json], [args.rate, args.sample])
    if args.rate is not None:
        for flag in (flag for flag, value in {**named, "count": recipe.count}.items() if value):
            flag = flag.replace("_", "-")
            raise ModernError(f"--{flag} is for making a schedule. Leave it out with --rate.")
        made = rate_schedule(args.rate, grid, recipe.offset, **known)
    elif recipe.offset is not None:
        raise ModernError("--offset is for --rate. Both formats count from 0, so leave it out.")
    elif named.setdefault("output", "-") == args.json:
        raise ModernError(
            "the schedule and --json both go to standard output. Name a file with -o."
        )
    else:
        made = make_schedule(grid, count=recipe.count, force=args.force, **named, **known)
    for note in made.notes:
        say(f"modern: note: {note}")
    findings = made.rating | made.plan | ({"record": made.record} if made.record else {})
    if not write_json(args, findings, [args.rate]):
        rows = summary.rating_rows(made.rating) + summary.plan_rows(made.plan)
        if record := made.record:
            rows.append(("made by", f"{record['command']} (version {record['modern']})"))
        lines = [f"{name:18}{value}" for name, value in rows]
        lines += ["", *made.plan["setup"]] if "setup" in made.plan else []
        for line in lines:
            show(line) if args.rate else say(line, args.quiet)


@takes("output", "force", "quiet", results={"nargs": "+", "help": "a spectrum, table or recipe"})
def cite(args: Namespace) -> None:
    """Write a methods paragraph for each result, and their references, into -o or standard output.
    It tells the acquisition, sampling, processing, method and version that the recipe records."""
    from modern.workflows.cite import cite

    for note in cite(args.results, args.output or "-", force=args.force).notes:
        say(f"modern: note: {note}", args.quiet)


@takes(REQUIRED, "recipe", *_DRAWING, *LISTED, *USUAL, input=_PIPE)
def undersample(args: Namespace) -> None:
    """Make NUS data from fully sampled NMRPipe data, to see what a schedule or a method would give.
    The indirect dimensions must be in the time domain; the direct one may be in either. --kind
    hybrid keeps other columns of each increment."""
    from modern.workflows.undersample import undersample

    named = given(args, *_DRAWING, "force")
    kept, saved = undersample(args.input, args.output, recipe_of(args), **named)
    what = f"{summary.increments([len(kept)], kept.grid)}, {saved['layout']}"
    if (drawn := saved["undersample"]).get("kind") == "hybrid":
        what = f"{100 * drawn['density']:.3g}% of the points of each increment"
    say(f"modern: kept {what}", args.quiet)


@takes(REQUIRED, "recipe", "method", "option", "noise", *USUAL, input=_PIPE)
def denoise(args: Namespace) -> None:
    """Remove noise from fully sampled NMRPipe data, before any window. FIDs are denoised row by
    row; an interferogram, along its indirect dimensions. Weak peaks are lowered or lost, and the
    noise that is left is no longer a measure of the error: keep the original for quantitative
    work."""
    from modern.workflows.denoise import denoise

    recipe, named = recipe_of(args), given(args, "noise", "force", "threads")
    with progress("denoising", args.quiet) as report:
        found = denoise(args.input, args.output, recipe=recipe, progress=report, **named)
    say(f"modern: removed {found.removed:.3g} r.m.s. from a noise of {found.noise:.3g}", args.quiet)


@takes("relaxation", "backbone", "dimensions", "seed", "quiet", folder={"help": "a new folder"})
def example(args: Namespace) -> None:
    """Write a simulated Bruker NUS folder, to try `modern process` on."""
    from modern.workflows.demo import example

    count = example(args.folder, **given(args, "dimensions", "seed", "relaxation", "backbone"))
    what = f"{args.dimensions or 2}D NUS data with {count} peaks"
    what = f"five experiments on {count} amides" if args.backbone else what
    say(f"{args.folder}: simulated {what}", args.quiet)


@takes("output", "density", "seed", "keep", *METHOD, *USUAL)
def demo(args: Namespace) -> None:
    """Simulate a protein's HSQC, keep a fraction of its increments (20%), reconstruct it, score the
    result against the full data, and save a figure as -o (modern-demo.png)."""
    from modern.workflows.demo import demo

    figure = args.output or "modern-demo.png"
    named = given(args, "density", "seed", "keep", "force", "threads")
    with progress("reconstructing", args.quiet) as report:
        result, scores = demo(figure, recipe_of(args), progress=report, **named)
    print(scores)
    about = result.description
    outcome = summary.sampling(about) + summary.expected_error(about, result.quality)
    say(f"modern: a simulated HSQC, {outcome}. The figure is in {figure}", args.quiet)


@takes(REQUIRED, "pairs", "seed", "force", "quiet", training=_RECIPE)
def generate(args: Namespace) -> None:
    """Write a recipe's training pairs to the HDF5 file -o."""
    from modern.workflows.training import generate

    with progress("generating", args.quiet) as report:
        count = generate(
            args.training, args.output, progress=report, **given(args, "pairs", "seed", "force")
        )
    show(f"wrote {count} examples to {args.output}")


@takes(REQUIRED, "set", "start", "steps", "threads", training=_CARD)
def train(args: Namespace) -> None:
    """Train a network on synthetic signals. The folder -o gets the weights, their card, a log
    and its learning curve; a run that it already holds is resumed."""
    from modern.workflows.training import train

    named = given(args, "set", "start", "steps", "threads")
    started = lambda device: show(f"training on the {device}")  # noqa: E731
    show(f"wrote {train(args.training, args.output, started=started, **named)}")
