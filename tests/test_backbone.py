"""`modern backbone`, on a small simulated project whose shifts are known."""

import csv
import shlex
from types import SimpleNamespace

import numpy as np
import pytest

import modern
from modern.cli import main
from modern.synthetic.backbone import SETUPS, write_project
from modern.systems import amides

CARBONS = "CA", "CB", "C-1", "CA-1", "CB-1"
AWKWARD = {
    "hnco": SETUPS["hnco"]._replace(program="trhncogp3d", offsets=(-0.077, 0.76, 0), nitrogen=22),
    "20": SETUPS["cbcaconh"]._replace(
        program="unknown", carbon_first=True, mirrored=True, constant_time=True, offsets=(0, 0, 0.5)
    ),
    "hncacb": SETUPS["hncacb"]._replace(program="b_hncacbgp3d", width=50, carrier=41),
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backbone")
    true = write_project(folder, 1, 40, AWKWARD, 0.8)
    inputs = [folder / "hncacb", folder / "hsqc", f"CBCA(CO)NH={folder / '20'}", folder / "hnco"]
    names = {"output": "s.csv", "nef": "s.nef", "sparky": "lists", "mars": "mars.tab"}
    files = {key: folder / name for key, name in (names | {"report": "s.html"}).items()}
    systems = modern.backbone(inputs, **files)
    rows = list(csv.DictReader(files["output"].read_text().splitlines()))
    return folder, true, systems, rows


def test_the_shifts_are_right_despite_folding_mirroring_and_offsets(run):
    _, true, systems, rows = run
    given = np.array([[float(row[a] or "nan") for a in ("H", "N", *CARBONS)] for row in rows])
    errors = np.array([[float(row[f"{a}_error"] or "nan") for a in CARBONS] for row in rows])
    own = np.hypot(given[:, :1] - true["H"], (given[:, 1:2] - true["N"]) / 10).argmin(1)
    wanted = np.column_stack([true[atom] for atom in CARBONS])
    wanted[true["kind"] == "side chain"] = np.nan
    away = np.abs(given[:, 2:] - wanted[own])
    assert (away < 0.3).sum() > 0.92 * np.isfinite(wanted).sum()
    assert np.isfinite(given[:, 2:]).sum() - (away < 0.5).sum() <= 1
    assert np.mean((away / errors)[np.isfinite(away)] < 3) > 0.9
    assert [row["kind"] for row in rows] == true["kind"][own].tolist()
    assert {"glycine", "side chain"} < set(systems.kinds)
    assert {"carbon-mirrored", "carbons-moved"} <= {note.code for note in systems.notes}


def test_the_methods_paragraph_names_the_experiments(run):
    folder, _, systems, _ = run
    assert "the HNCACB, CBCA(CO)NH and HNCO were fitted" in modern.cite(folder / "s.csv").text
    assert modern.cite(systems).text == modern.cite(folder / "s.csv").text


def test_the_exports_hold_the_shifts_of_the_table(run):
    folder, _, systems, rows = run
    heading, *table = map(str.split, (folder / "mars.tab").read_text().splitlines())
    assert heading == ["H", "N", "CA", "CA-1", "CB", "CB-1", "CO-1"]
    assert len(table) == len(systems.on_backbone)
    for name, *cells in table:
        row = rows[int(name.removeprefix("PR_")) - 1]
        for title, cell in zip(heading, cells, strict=True):
            wanted = float(row[title.replace("CO", "C")] or "nan")
            assert float(cell.replace("-", "nan")) == pytest.approx(wanted, abs=1e-3, nan_ok=True)

    words = map(shlex.split, (folder / "s.nef").read_text().splitlines())
    shifts = [row for row in words if len(row) == 8 and row[0] == "@-"]
    assert len(shifts) == sum(np.isfinite(values).sum() for values in systems.shifts.values())
    for _, code, _, atom, value, *_ in shifts:
        number, before, _ = code[1:].partition("-1")
        wanted = rows[int(number) - 1][atom.partition("@")[0] + before]
        assert float(value) == pytest.approx(float(wanted), abs=1e-3)

    listed = [line.split() for line in (folder / "lists/hncacb.list").read_text().splitlines()[2:]]
    named = [row for row in listed if row[0].endswith("CB-N-H")]
    assert len(named) > 25
    for name, carbon, *_ in named:
        away = float(carbon) - float(rows[int(name[3 : name.index("C")]) - 1]["CB"])
        assert abs((away + 25) % 50 - 25) < 0.5  # the list has it where the spectrum folds it to


def test_the_report_has_every_strip_and_the_advice(run):
    folder, _, systems, _ = run
    page = (folder / "s.html").read_text()
    assert page.count("<rect") == 3 * len(systems)
    assert systems.advice[0].split("(")[0] in page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("hsqc", "no 3D experiment"),
        ("hncacb", "nothing gives the amides"),
        ("hsqc 20", "does not say which experiment"),
        ("hsqc COSY=20", "is none of"),
        ("hsqc hnco --mars true_shifts.csv", "--force"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, monkeypatch, capsys, words, message):
    monkeypatch.chdir(run[0])
    assert main(["backbone", *words.split(), "-o", "other.csv"]) != 0
    assert message in capsys.readouterr().err


def amides_of(*rows):
    """Each row is H, N, C-1 and the size."""
    h, n, carbon, sizes = np.transpose(rows)
    shifts = {atom: np.full(len(h), np.nan) for atom in ("C", *CARBONS)}
    shifts |= {"H": h, "N": n, "C-1": carbon}
    return SimpleNamespace(sizes=sizes, names=[""] * len(h)), shifts


@pytest.mark.parametrize(("satellite", "is_side"), [(0.1, True), (0.9, False)])
def test_an_nh2_is_known_by_its_satellites_though_it_has_a_stray_carbon(satellite, is_side):
    roots, shifts = amides_of(
        *[(7.6, 111.3, 175.1, 1), (6.7, 111.3, np.nan, 1)],
        *[(7.6, 110.8, 178.0, satellite), (6.7, 110.8, 178.4, satellite)],
    )
    errors = {atom: np.zeros(4) for atom in shifts}
    assert amides.side_chains(roots, shifts, errors).tolist() == [is_side] * 4


def test_a_shoulder_with_its_peaks_carbons_is_no_system():
    rows = [(8.0, 120, 174.0, 1), (8.05, 120, 174.02, 0.06)]
    rows += [(7.95, 120, 176.0, 0.06), (8.0, 120.3, 174.0, 0.5), (8.5, 120, 174.0, 0.06)]
    roots, shifts = amides_of(*rows)
    places = np.column_stack([shifts["H"] / 10, shifts["N"] / 200])
    model = SimpleNamespace(places=places, width=np.array([0.004, 0.002]), shared=[0, 1])
    each = SimpleNamespace(fit=SimpleNamespace(model=model))
    assert np.flatnonzero(amides.shoulders(roots, shifts, each)).tolist() == [1]
    roots.names[1] = "G23N-H"
    assert not amides.shoulders(roots, shifts, each).any()
