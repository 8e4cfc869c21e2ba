"""The pages of a folder of folders: one for each sample, and the index."""

from __future__ import annotations

import base64
import csv
import io
from collections.abc import Mapping, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path, PurePosixPath
from urllib.parse import quote

from modern.disk.text import read_text
from modern.errors import ModernError
from modern.folders.index import Entry, Index, Sample
from modern.reports.page import table, whole_page

Rows = Sequence[Sequence[str]]

_SHOWN_PEAKS = 500
_MAX_BYTES = 64 * 2**20  # of a table
_MARKS = {"ok": "✓", "unsure": "?", "failed": "✗"}
_STYLE = """
body { max-width: 72rem; } a { color: #1f4e9c; } td { vertical-align: top; }
.chip { display: inline-block; margin: .1rem .25rem .1rem 0; padding: 0 .5rem; border-radius: .3rem;
  text-decoration: none; color: #222; border: 1px solid; font-weight: normal; font-size: .95rem; }
.chip.ok { background: #eef6ee; border-color: #b9d6b9; }
.chip.unsure { background: #ffe9a8; border-color: #c99700; }
.chip.failed { background: #b3261e; border-color: #b3261e; color: #fff; }
.problems td:last-child, .samples td { overflow-wrap: anywhere; }
.samples td:first-child { min-width: 12rem; }
section { border-top: 2px solid #ddd; margin-top: 2rem; break-inside: avoid-page; }
.beside { display: flex; flex-wrap: wrap; gap: 0 2rem; align-items: flex-start; }
.beside img { max-height: 33rem; } .beside > * { min-width: 0; max-width: 100%; }
.list > div { max-height: 30rem; overflow-y: scroll; font-size: .9rem; }
.list th { position: sticky; top: 0; background: #fff; }
h3 { font-size: 1rem; margin-bottom: .3rem; }
.facts { font-size: .9rem; max-width: 30rem; }
.why { border-left: 4px solid #c99700; padding-left: .8rem; } .why.failed { border-color: #b3261e; }
@media print { .list > div { max-height: none; } }
"""


def index_page(index: Index) -> str:
    """Return the page that lists what failed, then what is unsure, and then every sample."""
    counts, entries = index.counts, index.experiments
    chips = (
        f'<span class="chip {status}">{_MARKS[status]} {counts[status]} {status}</span>'
        for status in ("failed", "unsure", "ok")
        if counts[status]
    )
    title = f"{_counted(len(entries), 'experiment')} of {_counted(len(index.samples), 'sample')}"
    body = [f"<h1>{title}</h1>", f"<p>{''.join(chips)}</p>"]
    pages = [(entry, sample.page) for sample in index.samples for entry in sample.experiments]
    for status in ("failed", "unsure"):
        rows = [
            f"<tr><td>{_chip(entry, page, entry.name)}</td><td>{_in_short(entry)}</td></tr>"
            for entry, page in pages
            if entry.status == status
        ]
        if rows:
            body += [
                f"<h2>{status.capitalize()}</h2>",
                '<table class="problems">',
                *rows,
                "</table>",
            ]
    body += ["<h2>Samples</h2>", '<table class="samples">']
    for sample in index.samples:
        links = "".join(_chip(entry, sample.page, _label(entry)) for entry in sample.experiments)
        body.append(f"<tr><td>{_link(sample.page, sample.name)}</td><td>{links}</td></tr>")
    return whole_page(title, [*body, "</table>"], _STYLE)


def _in_short(entry: Entry) -> str:
    """Say what is wrong in a line or two. The doubts that are no unsure choices come first."""
    others = entry.doubts[: max(len(entry.doubts) - len(entry.unsure), 0)]
    lines = [entry.error, *others, ", ".join(choice.partition(" (")[0] for choice in entry.unsure)]
    return "<br>".join(map(escape, filter(None, lines)))


def sample_page(sample: Sample, output: Path, facts: Mapping[str, Rows], methods: str) -> str:
    """Return a page that needs no other file: each spectrum with its tables, and the methods."""
    top = "../" * len(PurePosixPath(sample.page).parent.parts)
    links = "".join(_chip(entry, "", _label(entry)) for entry in sample.experiments)
    body = [f"<p>{_link(f'{top}index.html', 'All samples')}</p>", f"<h1>{escape(sample.name)}</h1>"]
    body.append(f"<p>{links}</p>")
    for entry in sample.experiments:
        body.append(f'<section id="{_address(entry.name)}"><h2>{escape(_label(entry))}</h2>')
        if entry.error:
            body.append(f'<p class="why failed">{escape(entry.input)}: {escape(entry.error)}</p>')
        else:
            body += _section(entry, output, top, facts[entry.name])
        body.append("</section>")
    if methods:
        lines = (f"<p>{escape(line)}</p>" for line in methods.splitlines() if line)
        body += ['<section id="methods"><h2>Methods</h2>', *lines, "</section>"]
    return whole_page(sample.name, body, _STYLE)


def _section(entry: Entry, output: Path, top: str, facts: Rows) -> list[str]:
    picture = base64.b64encode((output / entry.files["plot"]).read_bytes()).decode()
    lines = [f"<p>{escape(entry.title)}</p>"] * bool(entry.title)
    if entry.status == "unsure":
        cure = f"To settle this, edit {entry.files['recipe']}, and run the command again."
        texts = [*(entry.doubts or entry.unsure), *[cure] * bool(entry.unsure)]
        lines.append(f'<p class="why">{"<br>".join(map(escape, texts))}</p>')
    lines += [
        '<div class="beside">',
        f'<img alt="The spectrum" src="data:image/png;base64,{picture}">',
    ]
    nuclei = entry.kind.split()
    if "integrals" in entry.files and nuclei[0] != "13C":  # whose integrals seldom count nuclei
        lines += _listed("Integrals", _integral_rows(_read(output / entry.files["integrals"])))
    peaks = _read(output / entry.files["peaks"])
    shown = f", of which the first {_SHOWN_PEAKS} are shown" * (len(peaks) > _SHOWN_PEAKS)
    lines += _listed(_counted(len(peaks), "peak") + shown, _peak_rows(peaks[:_SHOWN_PEAKS], nuclei))
    notes = "".join(f"<p>{escape(note)}</p>" for note in entry.notes)
    files = ", ".join(_link(top + file, kind) for kind, file in entry.files.items())
    about = f"<h3>Experiment</h3>{table((), facts)}{notes}<p>Files: {files}</p>"
    return [*lines, f'<div class="facts">{about}</div>', "</div>"]


def _read(path: Path) -> list[dict[str, str]]:
    """Read one of our tables, which its user may have edited since."""
    with suppress(ModernError, csv.Error):
        rows = csv.DictReader(io.StringIO(read_text(path, _MAX_BYTES)), restval="")
        return [{key: value for key, value in row.items() if key} for row in rows]
    return []


def _number(row: Mapping[str, str], key: str) -> float:
    with suppress(ValueError):
        return float(row.get(key, ""))
    return float("nan")


def _peak_rows(peaks: Sequence[Mapping[str, str]], nuclei: Sequence[str]) -> Rows:
    """Lay out peaks from left to right, with heights against the highest."""
    axes = [key for key in ("x_ppm", "y_ppm", "z_ppm", "a_ppm") if peaks and key in peaks[0]]
    highest = max((abs(_number(row, "height")) for row in peaks), default=1) or 1
    heading = [f"{nucleus} (ppm)" for nucleus, _ in zip(nuclei, axes, strict=False)]
    rows = [
        [
            row.get("name") or row.get("peak", ""),
            *(
                f"{_number(row, key):.{3 if n == '1H' else 2}f}"
                for key, n in zip(axes, nuclei, strict=False)
            ),
            _percent(*(_number(row, key) / highest for key in ("height", "error"))),
        ]
        for row in sorted(peaks, key=lambda row: -_number(row, "x_ppm"))
    ]
    return [["peak", *heading, "height (%)"], *rows]


def _percent(value: float, error: float) -> str:
    return f"{100 * value:.2f}" + f" ± {100 * error:.2f}" * (error >= 5e-5)


def _integral_rows(integrals: Sequence[Mapping[str, str]]) -> Rows:
    key = "relative" if not integrals or "relative" in integrals[0] else "relative_1"
    rows = [
        [
            f"{_number(row, 'from_ppm'):.2f} to {_number(row, 'to_ppm'):.2f}",
            f"{_number(row, key):.2f}",
            row.get("may_hold", ""),
        ]
        for row in integrals
    ]
    return [["ppm", "relative" if key == "relative" else "first plane", "may hold"], *rows]


def _listed(title: str, rows: Rows) -> list[str]:
    shown = table(rows[0], rows[1:]) if rows[1:] else ""
    return [f'<div class="list"><h3>{escape(title)}</h3>{shown}</div>']


def _label(entry: Entry) -> str:
    return ": ".join(filter(None, [PurePosixPath(entry.name).name, entry.kind]))


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _address(path: str) -> str:
    return quote(path, errors="surrogateescape")


def _link(path: str, text: str) -> str:
    return f'<a href="{_address(path)}">{escape(text)}</a>'


def _chip(entry: Entry, page: str, text: str) -> str:
    place = f"{_address(page)}#{_address(entry.name)}"
    return (
        f'<a class="chip {entry.status}" href="{place}">{_MARKS[entry.status]} {escape(text)}</a>'
    )
