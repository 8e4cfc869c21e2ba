import dataclasses

import h5py
import numpy as np
import pytest

from modern import ModernError
from modern.cli import main
from modern.synthetic.examples import Generated
from modern.synthetic.recipe import Signals, load_recipe, parse_recipe, shipped_recipes
from modern.synthetic.signals import hypercomplex
from modern.synthetic.store import Stored

RECIPE = """version = 1
[signals]
model = "realistic"
count = 10
grids = GRIDS
density = [0.2, 0.4]
columns = 3
run = 4
[training]
network = "modern"
steps = 5
batch = 2
validation = 2
"""


@pytest.fixture
def recipe(tmp_path):
    path = tmp_path / "recipe.toml"
    path.write_text(RECIPE.replace("GRIDS", "[[16], [24]]"))
    return path


def test_components_are_products_of_cosines_and_sines():
    y, z = np.exp(0.3j * np.arange(5)), np.exp(-1.1j * np.arange(4))
    fids = hypercomplex(np.array([[2.0]]), [y[None], z[None]])[0]
    parts = [(y.real, z.real), (y.imag, z.real), (y.real, z.imag), (y.imag, z.imag)]
    np.testing.assert_allclose(fids, np.stack([2 * np.outer(*p) for p in parts], -1), atol=1e-6)


def test_the_papers_recipe_makes_the_papers_signals():
    recipe = load_recipe("paper-2d")
    assert (recipe.signals.count, recipe.training.validation) == (40000, 4000)
    assert recipe.training.steps * recipe.training.batch == 80 * 36000
    examples = [Generated(recipe.signals)[i] for i in range(40)]
    ranks = set()
    for example in examples:
        fid = example.clean[0] @ [1, 1j]
        hankel = np.lib.stride_tricks.sliding_window_view(fid, 64)
        ranks.add(int((np.linalg.svd(hankel, compute_uv=False) > 1e-4).sum()))
        assert len(example.schedule) == 26
    assert (min(ranks), max(ranks)) == (1, 10)
    assert np.std([e.measured - e.clean for e in examples]) == pytest.approx(1e-4, rel=0.05)
    assert len({e.schedule.points.tobytes() for e in examples}) == 40


def test_the_stated_noise_is_the_noise_in_the_examples():
    examples = Generated(Signals("realistic", 60, ((64,),), (0.2, 0.2), columns=8))
    ratios = [np.std(e.measured - e.clean) / e.noise for e in examples]
    assert min(ratios) > 0.85
    assert np.median(ratios) < 1.2  # the others have t1 noise or a ridge besides


def test_ridges_add_noise_and_leave_the_peaks():
    none, all_ = (
        Generated(Signals("realistic", 12, ((64,),), (0.2, 0.2), columns=8, ridges=share))
        for share in (0, 1)
    )
    for plain, ridged in zip(none, all_, strict=True):
        assert np.array_equal(plain.clean, ridged.clean)
        assert np.std(ridged.measured - plain.measured) > 0.2 * plain.noise


def test_tails_are_those_of_one_more_peak():
    none, all_ = (
        Generated(Signals("realistic", 12, ((64,),), (0.2, 0.2), columns=8, tails=share))
        for share in (0, 1)
    )
    for plain, tailed in zip(none, all_, strict=True):
        added = np.linalg.svdvals((tailed.clean - plain.clean).reshape(8, -1))
        assert added[1] < 0.01 * added[0]


@pytest.mark.parametrize("name", shipped_recipes())
def test_shipped_recipes_round_trip_and_give_examples(name):
    recipe = load_recipe(name)
    assert parse_recipe(recipe.as_dict()) == recipe
    example = Generated(recipe.signals)[recipe.signals.count - 1]
    assert example.clean.shape[1:-1] in recipe.signals.grids
    assert np.isfinite(example.measured).all()


@pytest.mark.parametrize("grids", ["[[16], [24]]", "[[8, 6], [6, 10]]"])
def test_a_written_set_holds_the_examples_that_training_would_make(grids, recipe, tmp_path):
    recipe.write_text(RECIPE.replace("GRIDS", grids), encoding="utf-16")
    assert main(["generate", str(recipe), "--seed", "7", "-o", str(tmp_path / "set.h5")]) == 0
    signals = load_recipe(recipe).signals
    stored = Stored(tmp_path / "set.h5")
    assert len(stored) == 10
    for read, made in zip(stored, Generated(dataclasses.replace(signals, seed=7)), strict=True):
        for name in "clean", "measured", "samples", "delay", "noise":
            assert np.array_equal(getattr(read, name), getattr(made, name))
    assert not np.array_equal(stored[0].clean, Generated(signals)[0].clean)


def test_foreign_cut_and_newer_sets_are_refused(recipe, tmp_path):
    path = tmp_path / "set.h5"
    main(["generate", str(recipe), "-o", str(path)])
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:3000])
    for bad in recipe, tmp_path / "cut.h5":
        with pytest.raises(ModernError, match="not a whole MoDern training set"):
            Stored(bad)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(ModernError, match="version 2"):
        Stored(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "version 2"),
        ("count = 10", "count = 'ten'", "count"),
        ("count = 10", "cuont = 10", "unknown key 'cuont'"),
        ("count = 10", "", "lacks 'count'"),
        ("[0.2, 0.4]", "[0.2, 40]", "density"),
        ("[0.2, 0.4]", "[nan, 0.4]", "density"),
        ("[[16], [24]]", "[[16], [24, 8]]", "grids"),
        ("[[16], [24]]", "[[100000000]]", "limits"),
        ("run = 4", "run = 3", "multiple of the batch"),
        ("[training]", "[training", "TOML"),
    ],
)
def test_a_bad_recipe_is_named_with_its_fault(old, new, message, recipe, tmp_path, capsys):
    recipe.write_text(recipe.read_text().replace(old, new))
    assert main(["generate", str(recipe), "-o", str(tmp_path / "set.h5")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "recipe.toml" in line
    assert message in line
    assert not (tmp_path / "set.h5").exists()


def test_the_recipe_is_never_overwritten(recipe):
    before = recipe.read_bytes()
    assert main(["generate", str(recipe), "-o", str(recipe)]) == 1
    assert recipe.read_bytes() == before


def flawed(**flaws):
    signals = Signals("realistic", 40, ((32,),), (0.3, 0.5), columns=16, ridges=0, **flaws)
    return list(Generated(signals))


def test_axial_lines_are_signal_that_runs_through_every_column():
    def through(example):
        spectra = np.abs(np.fft.fft(example.clean.view(np.complex64)[..., 0], 128))
        return spectra.min(0)[[0, 64]].max() > 0.3 * spectra.max()

    assert sum(map(through, flawed(axial=1))) > 5 + 2 * sum(map(through, flawed()))


@pytest.mark.parametrize("flaw", ["axial", "first_increment", "streaks"])
def test_a_flaw_changes_only_what_it_should(flaw):
    pairs = list(zip(flawed(), flawed(**{flaw: 1}), strict=True))
    changed = np.any([(a.clean != b.clean).any((0, 2)) for a, b in pairs], 0)
    assert changed.tolist() == [flaw != "streaks"] + 31 * [flaw == "axial"]
    assert all(not np.array_equal(a.measured, b.measured) for a, b in pairs)


def test_magnitude_data_is_the_transform_of_a_zero_filled_fid_in_x():
    """So along the columns, signal and noise alike hold one sign of time. Real data holds both."""

    def lesser_half(magnitude):
        signals = Signals(
            "realistic", 40, ((16,),), (0.4, 0.5), 0, 64, ridges=0, magnitude=magnitude
        )
        for example in Generated(dataclasses.replace(signals, zero_filling=(4,))):
            rows = example.measured.view(np.complex64)[..., 0].T
            power = np.square(np.abs(np.fft.fft(rows * np.hanning(64)))).sum(0)
            halves = power[4:29].sum(), power[36:61].sum()
            yield min(halves) / max(halves)

    assert np.median(list(lesser_half(1))) < 0.01
    assert np.median(list(lesser_half(0))) > 0.7
