"""`merge`: one table of a protein's R1, R2 and NOE by residue, with its correlation time."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from modern.analysis.tumbling import overall_time, times_from_rates, transverse_rates
from modern.choices.recipe import format_recipe, parse_recipe
from modern.choices.values import checked, positive
from modern.disk.atomic import write_text
from modern.disk.digest import digest_line
from modern.errors import ModernError, Remark, listening, note, warn
from modern.io.edits import table_digest
from modern.io.nuclei import XI
from modern.io.tables import format_columns, with_error
from modern.pipeline import record
from modern.pipeline.frame import workflow
from modern.pipeline.guard import check_outputs, check_recipe, check_table
from modern.quantities.curves import hertz
from modern.quantities.merging import Measured, matched, read_measured, side_chain_atom
from modern.quantities.models.base import Columns
from modern.quantities.table import for_paper
from modern.reports.relaxation import relaxation_page
from modern.types import Array, Name

_LABELS = {"r1": "R1", "r2": "R2", "noe": "NOE"}

# Thresholds, by judgement.
_SAME_FIELD = 0.01  # relative difference: tables whose fields differ more are of two magnets
_RIGID_NOE = 0.65  # NOE: a residue with a lower one is flexible, and says nothing of τc


@dataclass(frozen=True, eq=False)
class Merged:
    """What `merge` returns.

    Attributes:
        columns: those of the CSV file, before they are sorted and rounded.
        tau_c, tau_c_error: the overall correlation time in ns, or NaN.
        notes, warnings: strings that have a `code`.
    """

    columns: Columns
    tau_c: float
    tau_c_error: float
    notes: list[Remark] = field(default_factory=list)
    warnings: list[Remark] = field(default_factory=list)


@workflow
def merge(
    tables: Sequence[Name],
    output: Name | None = None,
    *,
    field: float | None = None,
    b1: float | str | None = None,
    report: Name | None = None,
    force: bool = False,
) -> Merged:
    """Join the ¹⁵N R1, R2 and NOE of a protein by residue, and find its correlation time.

    Args:
        tables: from `quantify`, in any order: those of R1 and R2, and if there is one, the NOE's.
        output: the CSV file, or `-` for standard output.
        field: the frequency of ¹H in MHz, for tables that have lost their recipes.
        b1: the spin lock in Hz, if the faster rates are R1ρ. They are turned into R2.
        report: an HTML page with the results along the sequence.
        force: replace even a table that was edited.

    Returns:
        `Merged`, with the table's `columns` and the overall `tau_c`.
    """
    paths = [str(path) for path in ([tables] if isinstance(tables, Name) else tables)]
    check_outputs([output, report], paths, True)
    check_outputs([report], paths, force)
    check_table(output, paths, force)
    with listening() as heard:
        found = _sorted(list(map(read_measured, paths)))
        megahertz, lock = _field(list(found.values()), field), hertz("--b1", b1)
        columns, ppm = _joined(found)
        _correct_spin_lock(columns, found["r2"], ppm, lock, megahertz)
        overall, headline = _add_times(columns, found, megahertz)
    short, texts = for_paper(columns), list[tuple[Name, str]]()
    if output is not None:
        texts.append((output, text := format_columns(short)))
        ran = {"field": megahertz, "tables": [table_digest(text)]} | ({"b1": lock} if b1 else {})
        if np.isfinite(overall[0]):
            ran |= {"tau_c": round(float(overall[0]), 3), "noe": _RIGID_NOE * ("noe" in found)}
        saved = record.stamped({}, "merge", [digest_line(p, [p]) for p in paths], ran)
        if recipe_file := check_recipe(output, parse_recipe({}), saved, force):
            texts.append((recipe_file, format_recipe(saved)))
    if report is not None:
        texts.append((report, relaxation_page(columns, short, megahertz, headline, heard)))
    with ExitStack() as together:
        for path, text in texts:
            write_text(path, text, together)
    return Merged(columns, *overall)


def _sorted(tables: list[Measured]) -> dict[str, Measured]:
    """Tell the tables apart. Of the two with rates, R1 has the lower, as it must."""
    rates = [table for table in tables if table.kind == "rate"]
    ratios = [table for table in tables if table.kind == "ratio"]
    if len(rates) != 2 or len(ratios) > 1:
        raise ModernError(
            f"{len(rates)} table(s) hold rates, and {len(ratios)} ratios. Give those of R1 and R2, "
            "and at most one of an NOE."
        )
    for table in rates:
        if not np.isfinite(table.values).any():
            raise ModernError(f"{table.path}: holds no rate. Check its delays, and measure again.")
    slow, fast = sorted(rates, key=lambda table: np.nanmedian(table.values))
    for table, others in ((slow, ("R2", "R1ρ")), (fast, ("R1",))):
        if table.facts.get("experiment") in others or np.array_equal(
            slow.values, fast.values, True
        ):
            raise ModernError(
                f"{slow.path} and {fast.path}: are no R1 and R2 of one sample, by their rates and "
                "experiments. Check the tables, and their delays."
            )
    found = dict(zip(_LABELS, [slow, fast, *ratios], strict=False))
    note("tables", ", ".join(f"{_LABELS[key]} is {t.path}" for key, t in found.items()) + ".")
    return found


def _field(tables: Sequence[Measured], given: float | None) -> float:
    fields = {t.path: t.facts["field"] for t in tables if isinstance(t.facts.get("field"), float)}
    if given is not None:
        fields = {"--field": checked("--field", given, positive)} | fields
    if not fields:
        raise ModernError(
            f"{tables[0].path}: has no recipe beside it that gives the field. Add that of 1H in "
            "MHz, as in --field 600."
        )
    if max(fields.values()) > (1 + _SAME_FIELD) * min(fields.values()):
        each = ", ".join(f"{name} {value:.0f} MHz" for name, value in fields.items())
        raise ModernError(
            f"the fields differ: {each}. Merge the tables of each field by themselves."
        )
    return float(next(iter(fields.values())))


def _joined(tables: dict[str, Measured]) -> tuple[Columns, Array]:
    """Return a row for each spin of any table, and its shift in y in the table of R2."""
    rows = matched(list(tables.values()))
    if not (rows[:, :2] >= 0).all(1).any():
        raise ModernError(
            f"{tables['r1'].path} and {tables['r2'].path}: have no peak in common. Measure both "
            "with one list of --peaks."
        )
    names, residues, remarks = [], [], []
    for spin in rows:
        own = {key: row for key, row in zip(tables, spin, strict=True) if row >= 0}
        first, row = next((tables[key], row) for key, row in own.items())
        names.append(first.names[row])
        residues.append(first.residues[row])
        said = {key: tables[key].remarks[own[key]] if key in own else "absent" for key in tables}
        remarks.append([f"{_LABELS[key]} {words}" for key, words in said.items() if words])
    columns: Columns = {"chain": [residue.chain if residue else "" for residue in residues]}
    columns = columns if any(columns["chain"]) else {}
    columns |= {"residue": np.array([r.number if r else np.nan for r in residues]), "name": names}
    for (key, table), picked in zip(tables.items(), rows.T, strict=True):
        pair = np.where(picked >= 0, [table.values[picked], table.errors[picked]], np.nan)
        columns[key], columns[f"{key}_error"] = pair
    return columns | {"remark": remarks}, tables["r2"].ppm[rows[:, 1], 1]


def _correct_spin_lock(
    columns: Columns, table: Measured, ppm: Array, lock: float, megahertz: float
) -> None:
    """Turn R1ρ into R2, with each peak's offset from the carrier."""
    carrier = table.facts.get("carrier")
    if np.isnan(lock) and table.facts.get("experiment") == "R1ρ":
        raise ModernError(f"{table.path}: holds R1rho. Add its spin lock in Hz, as in --b1 2000.")
    if np.isnan(lock):
        return
    if not isinstance(carrier, float) or np.isnan(ppm).all():
        raise ModernError(f"{table.path}: --b1 needs the full table, with its recipe. Give that.")
    rates = (columns[key] for key in ("r2", "r2_error", "r1", "r1_error"))
    offsets = (ppm - carrier) * megahertz * XI["15N"]
    columns["r2"], columns["r2_error"] = transverse_rates(offsets / lock, *rates)
    note(
        "spin-lock", f"R2 follows from R1rho, for a spin lock of {lock:g} Hz at {carrier:.2f} ppm."
    )


def _add_times(
    columns: Columns, tables: dict[str, Measured], megahertz: float
) -> tuple[tuple[float, float], list[str]]:
    """Add R2/R1 and τc, and finish the remarks. Returns the overall τc, and the sentence on it."""
    remarks, r1, r2 = columns.pop("remark"), columns["r1"], columns["r2"]
    ratio = np.where(np.minimum(r1, r2) > 0, r2, np.nan) / r1
    error = ratio * np.hypot(columns["r1_error"] / r1, columns["r2_error"] / r2)
    is_amide = np.array([not side_chain_atom(name) for name in columns["name"]])
    is_amide &= all(table.facts.get("element", "N") == "N" for table in tables.values())
    times, errors = times_from_rates(np.where(is_amide, ratio, np.nan), error, megahertz)
    is_flexible = columns.get("noe", ratio * np.nan) < _RIGID_NOE
    is_sound = np.array(
        [not any(w.startswith("R") and "poor" not in w for w in words) for words in remarks]
    )
    usable = np.isfinite(times + errors) & ~is_flexible
    usable &= is_sound if (usable & is_sound).sum() > usable.sum() / 2 else True
    mean, mean_error, used = overall_time(np.where(usable, times, np.nan), errors)
    for words, flexible, outlier, time in zip(
        remarks, is_flexible, usable & ~used, times, strict=True
    ):
        words += ["flexible"] if flexible else []
        words += [f"R2/R1 {'high' if time > mean else 'low'}"] if outlier else []
    columns |= {"r2_r1": ratio, "r2_r1_error": error, "tau_c": times, "tau_c_error": errors}
    columns |= {"tau_c_overall": np.full(len(r1), mean)}
    columns |= {"tau_c_overall_error": np.full(len(r1), mean_error)}
    columns["remark"] = ["; ".join(words) for words in remarks]
    if np.isnan(mean):
        text = f"no peak is a 15N amide with an R2/R1 that fits, and an NOE of {_RIGID_NOE} or more"
        warn("no-tau-c", f"{text}, so there is no overall tau_c.")
        return (mean, mean_error), []
    text = (
        f"is {with_error(mean, mean_error)} ns, from the R2/R1 of {used.sum()} rigid amides at "
        f"{megahertz:.0f} MHz, if the protein tumbles isotropically."
    )
    note("tau-c", f"tau_c {text}".replace("±", "+/-"))
    return (mean, mean_error), [f"τc {text}"]
