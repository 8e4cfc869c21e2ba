"""Numbers with known truth, from raw data and from what was made of it."""

import numpy as np
import pytest
from truth_samples import Dimension, Sample

import modern

SHARP = Dimension("1H", 512, 8.0, 4.5, (1.0, 8.0), 4.0)
AMIDE = Dimension("1H", 512, 6.0, 8.0, (6.8, 9.8), 20.0)
NITROGEN = Dimension("15N", 64, 32.0, 118.0, (106.0, 130.0), 12.0)
RECIPE = {"x": {"window": "cos2"}, "y": {"p0": 0, "p1": 0, "mirror": False}}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def misses(table, sample, quantity):
    sizes = [
        round(d.width / a.step)
        for d, a in zip(sample.dimensions, table.peaks.axes[::-1], strict=True)
    ]
    true = sample.truth(sizes)[quantity][[bool(peak["name"]) for peak in sample.peaks]]
    return table.columns[quantity] / true - 1, table.columns[f"{quantity}_error"] / np.abs(true)


def test_an_noe_beside_the_diagonal_is_fitted_and_its_box_is_called_overlapped(tmp_path):
    sample = Sample([SHARP, SHARP._replace(points=256)], np.random.default_rng(0), 0.25, 0.3)
    for shift in (1.2, 1.32, 2.1, 5.8, 6.6):
        sample.add("diagonal", np.array([shift, shift]), 100.0, name="")
    for name, x, y, r in (("ref", 2.1, 5.8, 1.78), ("near", 1.2, 1.32, 3), ("far", 5.8, 6.6, 3)):
        for ppm in ([x, y], [y, x]):
            sample.add(name, np.array(ppm), 10 * (1.78 / r) ** 6, name=name)
    sample.write(tmp_path)
    modern.process("0", RECIPE, output="a.ft2")
    columns = modern.quantify("a.ft2", peaks="peaks.csv", noe="ref=1.78").columns
    assert columns["distance"][2:] == pytest.approx(3.0, abs=0.06)
    columns = modern.quantify("a.ft2", peaks="peaks.csv", noe="ref=1.78", box=(0.2, 0.2)).columns
    assert columns["overlap"] == ["no", "no", "yes", "yes", "no", "no"]
    assert np.isnan(columns["distance"][2]) and columns["distance"][4] == pytest.approx(3, abs=0.15)


def grid_of_peaks(density, noise, kinds):
    sample = Sample([AMIDE, NITROGEN], np.random.default_rng(0), density, noise)
    for k, (x, y) in enumerate(np.ndindex(12, 4)):
        kind, size = kinds[k % len(kinds)]
        ppm = np.array([6.8 + 0.27 * x, 107 + 7 * y]) + sample.rng.uniform(-1, 1, 2) * [0.04, 1]
        sample.add(kind, ppm, size)
    return sample, np.array([peak["kind"] for peak in sample.peaks])


def test_the_default_baseline_leaves_the_volume_of_crowded_and_broad_peaks(tmp_path):
    sample, _ = grid_of_peaks(1, 0.2, [("usual", 1)] * 4 + [("broad", 1)])
    sample.write(tmp_path)
    result = modern.process("0", RECIPE)
    assert result.recipe["baseline"] == 3
    true = sample.truth(result.data.shape[::-1])["volume"].sum()
    assert result.data.sum() == pytest.approx(true, rel=0.06)
    assert modern.process("0", RECIPE, baseline_tails=0).data.sum() < 0.85 * true


def test_weak_peaks_of_a_reconstruction_are_unbiased_and_only_absent_ones_are_lost(tmp_path):
    kinds = [("strong", 1), ("weak", 0.09), ("weak", 0.09), ("weak", 0.09), ("absent", 1e-9)]
    sample, kinds = grid_of_peaks(0.4, 0.2, kinds)
    sample.write(tmp_path)
    modern.process("0", RECIPE, output="a.ft2")
    table = modern.quantify("a.ft2", peaks="peaks.csv")
    off, errors = (values[kinds == "weak"] for values in misses(table, sample, "height"))
    assert abs(off.mean()) < 0.08 and 0.7 < np.sqrt(np.square(off / errors).mean()) < 1.4
    lost = np.array(table.columns["placed"]) == "lost"
    assert lost[kinds == "absent"].all() and lost[kinds != "absent"].sum() <= 2
    assert np.array_equal(np.array(table.columns["fit"]) == "lost", lost) and not table.warnings


@pytest.mark.filterwarnings("ignore::modern.ModernWarning")
@pytest.mark.parametrize(("y", "warned"), [({"ppm": [109, 131]}, 0), ({"size": 64}, 1)])
def test_a_spectrum_that_lacks_part_of_its_increments_has_honest_errors(y, warned, tmp_path):
    """The region cuts off a quarter of the peaks."""
    sample, kinds = grid_of_peaks(0.4, 0.2, [("strong", 1), ("weak", 0.12), ("weak", 0.12)])
    sample.write(tmp_path)
    modern.process("0", RECIPE | {"y": RECIPE["y"] | y}, output="a.ft2")
    table = modern.quantify("a.ft2", peaks="peaks.csv")
    off, errors = (values[table.rows] for values in misses(table, sample, "height"))
    assert [warning.code for warning in table.warnings] == ["no-increments"] * warned
    assert 0.5 < np.sqrt(np.square(off / errors).mean()) < 1.4
    assert abs(off[kinds[table.rows] == "weak"].mean()) < (0.15 if warned else 0.06)


def test_resolved_multiplets_give_their_whole_volumes_and_concentrations(tmp_path):
    proton = Dimension("1H", 1024, 6.0, 3.0, (0.8, 5.2), 3.0)
    carbon = Dimension("13C", 32, 100.0, 55.0, (15.0, 95.0), 8.0)
    sample = Sample([proton, carbon], np.random.default_rng(0), 1, 0.25, (1.0, 2.0, 3.0), drift=0)
    for k, couplings in enumerate([[], [10], [7], [7, 7], [3, 10], [9, 6, 4], [], [11]]):
        known = {"compound": f"c{k}", "couplings": [couplings, []], "rate": 0.6 + 0.03 * k}
        sample.add("multiplet", sample.place(8), 1 + k / 4, **known)
    table = modern.quantify(sample.write(tmp_path), None, RECIPE, peaks="peaks.csv", hsqc0="c0")
    off = table.columns["concentration"] / (1 + np.arange(8) / 4) - 1
    assert np.abs(off).max() < 0.08 and np.abs(off).mean() < 0.04
