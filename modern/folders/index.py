"""What `process_folder` returns, which is also its index.json."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

FORMAT, VERSION = "modern-index", 1


@dataclass
class Entry:
    """One experiment of a folder. Files are named from the output folder on, with `/`.

    Attributes:
        name: its place below the input, which is also its folder below the output.
        input: the path that was read.
        sample: the name of its sample.
        status: `ok`, `unsure` or `failed`.
        skipped: True if an earlier run had made its spectrum, from the same data and settings.
        kind: its nuclei and its experiment, such as `1H 13C HSQC`.
        title: that its owner gave it.
        error: why it failed.
        doubts: why it is unsure.
        unsure: the choices that are unsure, each with the flag that settles it.
        notes: how it was made.
        standard: the line that its ppm scale goes back to, such as `TMS at 0.00 ppm`.
        quality: as in `Result`.
        files: its `spectrum`, `recipe`, `peaks`, `plot`, and any `integrals`.
    """

    name: str
    input: str
    sample: str = ""
    status: Literal["ok", "unsure", "failed"] = "ok"
    skipped: bool = False
    kind: str = ""
    title: str = ""
    error: str = ""
    doubts: list[str] = field(default_factory=list)
    unsure: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    standard: str = ""
    quality: float | None = None
    files: dict[str, str] = field(default_factory=dict)


@dataclass
class Sample:
    """The experiments that have one page, and share their referencing.

    Attributes:
        name: that of its folder.
        page: its HTML file, from the output folder on.
        experiments: in the order of their names.
    """

    name: str
    page: str
    experiments: list[Entry]


@dataclass
class Index:
    """What `process_folder` returns.

    Attributes:
        output: the folder that holds index.html, index.json and all the results.
        samples: in the order of their names.
    """

    output: Path
    samples: list[Sample]

    @property
    def experiments(self) -> list[Entry]:
        """Those of all the samples."""
        return [entry for sample in self.samples for entry in sample.experiments]

    @property
    def counts(self) -> dict[str, int]:
        """How many experiments are `ok`, `unsure` and `failed`, and how many were `skipped`."""
        states = [entry.status for entry in self.experiments]
        skipped = sum(entry.skipped for entry in self.experiments)
        return {key: states.count(key) for key in ("ok", "unsure", "failed")} | {"skipped": skipped}

    def to_dict(self) -> dict[str, Any]:
        """Return what index.json holds."""
        samples = list(map(asdict, self.samples))
        return {"format": FORMAT, "version": VERSION, "counts": self.counts, "samples": samples}
