"""Peak lists as other programs save them, and where their peaks are found to be."""

import numpy as np
import pytest

from modern import ModernError, quantify
from modern.analysis.placing import place
from modern.io.peak_readers import read_peaks
from modern.io.pipe import write_pipe
from modern.io.pipe_header import DIMORDER, Header, make_header
from modern.types import Axis, Dataset

AXES = (
    Axis(128, 1536.0, 60.0, 118.0, "15N", "frequency", False),  # 0.2 ppm a point, from 130.8
    Axis(256, 1536.0, 600.0, 8.0, "1H", "frequency", False),  # 0.01 ppm a point, from 9.28
)
LISTS = {
    "no heading": "G23N-H 119.5 8.25 1e6\n?-? 110 7\n",
    "Hz first": "Assignment w1 (Hz) w2 (Hz) Volume w2 w1\n\nG23N-H 7170 4950 1e6 ga 8.25 119.5\n"
    "?-? 6600 4200 2e6 7 110\n",
    "save": "<sparky save file>\n<view>\npos 1 1\n<end view>\n<ornament>\ntype peak\nid 1\n"
    "pos 119.5 8.25\nrs |G23|N| |G23|H|\n[\ntype label\npos 3 4\n]\ntype peak\npos 110 7\n"
    "type label\npos 1 2\n<end ornament>\n",
    "pipe": "VARS INDEX X_PPM Y_PPM ASS\nNULLSTRING xx\n1 8.25 119.5 G23N-H\n2 7 110 xx\n",
    "ccpn 2": "Number\t#\tPosition F1\tPosition F2\tAssign F1\tAssign F2\tHeight\n"
    "1\t1\t8.25\t119.5\t 23GlyH\t 23GlyN\t1e6\n2\t2\t7\t110\tNone\tNone\t1e6\n",
    "ccpn 3": "#,Pid,Assign F1,Assign F2,Pos F1,Pos F2,LW F1 (Hz)\n"
    "1,PK:a.1.1,A.23.GLY.H,A.23.GLY.N,8.25,119.5,20\n2,PK:a.1.2,,,7,110,20\n",
    "nef": "data_a\nloop_\n"
    + "".join(f"_nef_peak.{tag}\n" for tag in ("index", "peak_id", "position_1", "position_2"))
    + "".join(
        f"_nef_peak.{tag}_{k}\n"
        for k in (1, 2)
        for tag in ("sequence_code", "residue_name", "atom_name")
    )
    + "\n1 1 8.25 119.5 23 GLY H 23 GLY N\n2 1 8.25 119.5 9 ALA H 9 ALA N\n"
    "3 2 7 110 . . . . . .\nstop_\nsave_\n",
}


@pytest.mark.parametrize("kind", LISTS)
def test_lists_of_other_programs(tmp_path, kind):
    (tmp_path / "list").write_text(LISTS[kind])
    table = read_peaks(str(tmp_path / "list"), 2)
    assert (table.names, table.ppm.tolist()) == (["G23N-H", ""], [[119.5, 8.25], [110, 7]])
    with pytest.raises(ModernError):
        read_peaks(str(tmp_path / "list"), 4)


def test_nef_says_which_dimension_is_the_direct_one(tmp_path):
    tags = "_nef_spectrum_dimension.dimension_id\n_nef_spectrum_dimension.is_acquisition\n"
    (tmp_path / "a.nef").write_text(f"loop_\n{tags}1 false\n2 true\nstop_\n{LISTS['nef']}")
    assert read_peaks(str(tmp_path / "a.nef"), 2).ppm.tolist() == [[8.25, 119.5], [7, 110]]


def test_of_a_projects_lists_the_one_that_fits_the_spectrum_is_taken(tmp_path):
    moved = LISTS["nef"].replace("8.25 119.5", "8.5 125")
    frames = (
        f"save_nef_nmr_spectrum_{n}\n{text}" for n, text in (("a", moved), ("b", LISTS["nef"]))
    )
    (tmp_path / "a.nef").write_text("".join(frames))
    write_pipe(str(tmp_path / "a.ft2"), Dataset(drawn([[56.5, 103]], [100]), AXES))
    table = quantify(tmp_path / "a.ft2", peaks=tmp_path / "a.nef")
    assert table.columns["height"][0] == pytest.approx(100, 0.03) and "(b)" in table.notes[0]


def test_an_nmrview_list_without_its_deleted_peaks(tmp_path):
    (tmp_path / "a.xpk").write_text(
        "label dataset sw sf\nHN N\na.nv\n{9000 } {1900 }\n{600 } { 60.8 }\n"
        "HN.L HN.P HN.U N.L N.P N.U stat comment\n"
        "0 {23.HN} 8.25 {a b} {23.N} 119.5 {} 0 {}\n1 {} 7 {} {} 110 {} -1 {}\n"
    )
    table = read_peaks(str(tmp_path / "a.xpk"), 2)
    assert (table.names, table.ppm.tolist()) == (["23N-HN"], [[119.5, 8.25]])


def drawn(points, heights, seed=0, shape=(128, 256)):
    """Gaussians that are 3.5 points wide at half their height, in noise of 1."""
    y, x = (
        np.exp(-0.5 * ((np.arange(n)[:, None] - own) / 1.5) ** 2)
        for n, own in zip(shape, np.transpose(points), strict=True)
    )
    return (y * heights) @ x.T + np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("offset", [(0, 0), (1.3, -2.6), (-9, 14)])
def test_a_crowded_list_finds_its_offset_and_no_two_peaks_share_a_top(offset):
    rng = np.random.default_rng(1)
    true = rng.uniform([25, 25], [100, 230], (150, 2))
    listed = true - offset + rng.normal(0, 0.2, true.shape)
    placed = place([drawn(true, 200 * rng.lognormal(0, 0.5, 150))], listed)
    np.testing.assert_allclose(placed.offset, offset, atol=0.1)
    misses = np.linalg.norm(placed.points - true, axis=1)
    assert np.median(misses) < 0.1 and misses.max() < 1.75
    assert len(np.unique(placed.points, axis=0)) == 150 and not placed.lost.any()


def test_peaks_that_appear_overlap_or_are_absent():
    true = np.array([[20, 30.3], [60.4, 90], [90, 200], [90.5, 201], [30, 150]])
    planes = [drawn(true, [900, 0, 500, 400, 0]), drawn(true, [90, -250, 50, 40, 0], 1)]
    listed = np.add(true, [[0.5, 1], [-1, 1], [0, 0], [0, 0], [0, 0]])
    placed = place(planes, listed)
    np.testing.assert_allclose(placed.points, true, atol=0.05)
    assert placed.resolved.tolist() == [True, True, False, False, False]
    assert placed.lost.tolist() == [False, False, False, False, True]
    np.testing.assert_allclose(placed.widths, 3.53, rtol=0.05)


def test_swapped_columns_a_peak_outside_and_one_that_is_listed_twice(tmp_path):
    write_pipe(tmp_path / "s.ft2", Dataset(drawn([[54, 28], [4, 128]], [1000, 500]), AXES))
    (tmp_path / "list").write_text("a 9 120\nb 7.5 84\nc 8 130\nd 8 130\n")
    table = quantify(tmp_path / "s.ft2", peaks=tmp_path / "list")
    assert table.columns["placed"] == ["top", "outside", "shoulder", "shoulder"]
    assert table.columns["overlap"] == ["no", "", "yes", "yes"]
    np.testing.assert_allclose(table.columns["y_ppm"], [120, 84, 130, 130], atol=0.01)
    volumes = np.array([1000, np.nan, 250, 250]) * 2 * np.pi * 1.5**2
    np.testing.assert_allclose(table.columns["volume"], volumes, 0.01)
    assert sum("outside" in note for note in table.notes) == 1


def test_a_table_of_a_transposed_noesy_is_in_the_order_of_its_file(tmp_path):
    axes = (AXES[1], AXES[1])
    words = make_header(axes).words.copy()
    words[DIMORDER : DIMORDER + 2] = 1, 2
    data = drawn([[28, 128], [128, 28]], [1000, 250], shape=(256, 256))
    write_pipe(tmp_path / "s.ft2", Dataset(data, axes), Header(words))
    assert np.fromfile(tmp_path / "s.ft2", "f4")[512:].argmax() == 128 * 256 + 28
    (tmp_path / "tab").write_text("VARS INDEX X_PPM Y_PPM\n1 9 8\n")
    table = quantify(tmp_path / "s.ft2", peaks=tmp_path / "tab")
    assert table.columns["height"] == pytest.approx([1000], rel=0.01)


def test_picking_adds_the_peaks_of_weaker_planes(tmp_path):
    for k, heights in enumerate(([900, 0], [300, 250], [200, 260]), 1):
        write_pipe(tmp_path / f"{k}.ft2", Dataset(drawn([[20, 30], [60, 90]], heights, k), AXES))
    assert quantify(tmp_path / "%d.ft2").columns["height_2"] == pytest.approx([300, 250], abs=4)


def test_a_peak_that_grows_from_a_quieter_plane_is_picked_once(tmp_path):
    for k, scale in enumerate((1, 4), 1):
        plane = scale * drawn([[20, 30], [60, 90]], [900 / k, 500 / k], k)
        write_pipe(tmp_path / f"{k}.ft2", Dataset(plane * k, AXES))
    assert quantify(tmp_path / "%d.ft2").columns["height_1"] == pytest.approx([900, 500], abs=4)
