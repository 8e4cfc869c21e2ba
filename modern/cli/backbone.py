"""The command that joins a protein's backbone experiments."""

from __future__ import annotations

from argparse import Namespace

from modern.cli.console import UnsureError, progress, say
from modern.cli.flags import REQUIRED, USUAL, given, recipe_of, takes

_FILES = "nef", "sparky", "mars", "report"
_INPUTS = "the HSQC and the 3D experiments, raw or as spectra; HNCACB=PATH says which one that is"


@takes(REQUIRED, "root", *_FILES, *USUAL, "strict", inputs={"nargs": "+", "help": _INPUTS})
def backbone(args: Namespace) -> None:
    """Fit a protein's HNCO, HN(CA)CO, HNCA, HN(CO)CA, HNCACB, CBCA(CO)NH and HN(CO)CACB together,
    at the amides of its HSQC or TROSY. -o is a CSV table with the shifts of each spin system."""
    from modern.workflows.backbone import backbone

    named = given(args, "output", *_FILES, "force", "threads")
    with progress("backbone", args.quiet) as report:
        systems = backbone(args.inputs, root=recipe_of(args).root, progress=report, **named)
    for note in systems.notes:
        say(f"modern: note: {note}")
    for each in systems.experiments:
        say(f"{each.name}: {each.kind}, {len(each.peaks)} peaks", args.quiet)
    for line in f"{args.output}: {systems.summary()}", *systems.advice:
        say(line, args.quiet)
    if args.strict and any(note.code.startswith("unsure") for note in systems.notes):
        raise UnsureError("some choices are unsure. Settle them as the notes say.")
