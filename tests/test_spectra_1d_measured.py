"""1D spectra from measured FIDs: the first of a 2D experiment, in a folder of its own.

The sum of a 2D spectrum along y is the spectrum of its first increment. So TopSpin's stored 2rr
gives the vendor's own 1D spectrum of that FID, with its phases, window and ppm scale.
"""

import re

import nmrglue as ng
import numpy as np
import pytest

import modern


def first_fid(source, folder, stored=True, rows=(0,)):
    """Write the sum of some FIDs of a ser as a 1D experiment, with or without its procs."""
    acqus = ng.bruker.read_jcamp(str(source / "acqus"))
    dtype = np.dtype("<>"[acqus["BYTORDA"]] + ("f8" if acqus.get("DTYPA") == 2 else "i4"))
    length = -(-acqus["TD"] * dtype.itemsize // 1024) * 1024 // dtype.itemsize
    fids = np.fromfile(source / "ser", dtype, (max(rows) + 1) * length).reshape(-1, length)
    (folder / "pdata/1").mkdir(parents=True)
    fids[list(rows)].mean(0).astype(dtype).tofile(folder / "fid")
    text = (source / "acqus").read_bytes()
    (folder / "acqus").write_bytes(re.sub(rb"PARMODE= *\d", b"PARMODE= 0", text))
    if stored:
        (folder / "pdata/1/procs").write_bytes((source / "pdata/1/procs").read_bytes())
    return folder


@pytest.mark.parametrize("name", ["hsqc13c-cyclosporin", "nus-hsqc13c-cheminfo", "trosy15n-trxl2"])
def test_the_spectrum_is_the_vendors(shared, tmp_path, name):
    source = shared / "data/bruker" / name
    parameters, stored = ng.bruker.read_pdata(str(source / "pdata/1"))
    procs, theirs = parameters["procs"], stored.sum(0)
    shifts = procs["OFFSET"] - np.arange(len(theirs)) * procs["SW_p"] / procs["SF"] / procs["SI"]
    folder = first_fid(source, tmp_path / "1", rows=(0, 1))  # echo and antiecho
    result = modern.process(folder, size={"x": 16384}, reference="files")
    ours = np.interp(shifts, result.axes[0].ppm()[::-1], result.data[::-1])
    kept = np.abs(shifts - 4.7) > 0.5
    agreement = abs(np.corrcoef(ours[kept], theirs[kept])[0, 1])
    print(f"{name}: {agreement:.3f}")
    assert agreement > 0.98


@pytest.mark.parametrize(("name", "turn"), [("noesy-gramicidin", 90), ("noesy-fnmode0-tppi", 0)])
def test_the_phase_is_the_owners(shared, tmp_path, name, turn):
    """TopSpin turns echo-antiecho data as it combines the two."""
    source = shared / "data/bruker" / name
    procs = ng.bruker.read_jcamp(str(source / "pdata/1/procs"))
    x = modern.process(first_fid(source, tmp_path / "1", stored=False)).recipe["x"]
    apart = turn + x["p0"] + procs["PHC0"] + (x["p1"] + procs["PHC1"]) * np.array([0.3, 0.8])
    assert np.abs((apart + 90) % 180 - 90).max() < 2.5


def test_the_owners_referencing_is_found_again(shared, tmp_path):
    source = shared / "data/bruker/noesy-fnmode0-tppi"
    owners = modern.process(first_fid(source, tmp_path / "1"))
    assert owners.description["details"]["standard"] == "CDCl3 at 7.26 ppm"
    bare = first_fid(source, tmp_path / "2", stored=False)
    assert "unsure-shifts" in [note.code for note in modern.process(bare).notes]
    ours = modern.process(bare, reference="solvent")
    assert ours.axes[0].centre == pytest.approx(owners.axes[0].centre, abs=0.005)


def test_integrals_count_protons(shared, tmp_path):
    folder = first_fid(shared / "data/bruker/noesy-fnmode0-tppi", tmp_path / "1", False)
    found = modern.process(folder).integrals()
    protons = found.relative[found.relative > 0.5]
    assert protons == pytest.approx([1, 1, 1, 1, 1, 2, 1, 3, 3, 3], rel=0.13)
