"""The names of peaks: their residues, and their parts in the order of the columns."""

from dataclasses import replace

import numpy as np
import pytest

from modern.analysis.placing import to_points
from modern.io.names import along, following, residue_of, spins_of
from modern.io.peak_lists import PeakList, format_peaks
from modern.types import Axis, Dataset
from modern.workflows import editing

H = Axis(64, 2400.0, 600.0, 8.0, "1H", "frequency", False)
N = Axis(32, 1824.0, 60.8, 118.0, "15N", "frequency", False)
C = Axis(32, 4500.0, 150.87, 55.0, "CA", "frequency", False)


@pytest.mark.parametrize(
    ("name", "residue"),
    [
        ("G23N-H", ("", 23, "G", "")),
        ("L480HN-L480N", ("", 480, "L", "")),
        ("H23H-N", ("", 23, "H", "")),
        ("N25ND2-HD21", ("", 25, "N", "")),
        ("23N-HN", ("", 23, "", "")),
        ("B:G23N-H", ("B", 23, "G", "")),
        ("M-1N-H", ("", -1, "M", "")),
        ("G23bN-H", ("", 23, "G", "b")),
        ("A22CA-G23N-H", ("", 23, "G", "")),
        ("Ala 4", ("", 4, "A", "")),
        ("GLY23", ("", 23, "G", "")),
        ("G23_minor", ("", 23, "G", "")),
        *((name, None) for name in ("", "7", "?-?", "H15a-H15b", "pk12", "peak-1", "valine")),
        ("{23}N[46]-{23}H[45]", None),
    ],
)
def test_residues(name, residue):
    assert residue_of(name) == residue


@pytest.mark.parametrize(
    ("name", "axes", "ordered"),
    [
        ("A2H-N", (N, H), "A2N-H"),
        ("A2N-A2H", (N, H), "A2N-A2H"),
        ("L480HN-L480N", (N, H), "L480N-HN"),
        ("B:G23H-?", (N, H), "?-B:G23H"),
        ("G23H-N-A22CA", (C, N, H), "A22CA-G23N-H"),
        ("G23H-A22CA-G23N", (N, C, H), "G23N-A22CA-G23H"),
        ("G23N-CA-1-H", (C, N, H), "G23CA-1-N-H"),
        ("A22HA-G23N-H", (N, H, H), "G23N-A22HA-G23H"),
        ("H1'-C1'", (C, H), "C1'-H1'"),
        ("A2H-N", (replace(N, label="Y"), replace(H, label="X")), "A2N-H"),
        ("side-chain", (N, H), "side-chain"),
        ("A2H-N", (C, H), "A2H-N"),
    ],
)
def test_parts_follow_the_nuclei(name, axes, ordered):
    assert along(name, axes) == ordered


def test_between_like_nuclei_the_parts_follow_their_shifts():
    assert following("G23H-N-A22HA", [2, 1, 0], (H, N, H)) == "A22HA-G23N-H"
    assert following("A2H-N", [1, 0], (N, H)) == "A2H-N"


def test_a_residue_alone_gets_the_atoms_of_the_axes():
    assert [(r.number, atom) for r, atom in spins_of("Gly 23", (N, H))] == [(23, "N"), (23, "H")]
    assert spins_of("23", (N, H), True) and not spins_of("23", (N, H))


@pytest.mark.parametrize(
    ("axes", "listed", "exported"),
    [
        ((N, H), "A2H-N 7.698 118.495", "A2N-H 118.4950 7.6980"),
        ((C, N, H), "A2N-M1CA-A2H 118.495 52.5 7.698", "M1CA-A2N-H 52.5000 118.4950 7.6980"),
    ],
)
def test_the_browser_exports_what_it_imported(tmp_path, axes, listed, exported):
    (tmp_path / "a.list").write_text(listed)
    spectrum = Dataset(np.zeros([axis.size for axis in axes]), axes)
    found = editing.import_list(str(tmp_path / "a.list"), spectrum).peaks
    peaks = PeakList.at(axes, to_points(found.ppm, axes), heights=np.ones(1), errors=np.ones(1))
    peaks = replace(peaks, names=found.names)
    assert " ".join(format_peaks(peaks, ".list").splitlines()[2].split()).startswith(exported)
    assert f" {exported.split()[0]} " in format_peaks(peaks, ".tab")
