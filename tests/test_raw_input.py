"""Raw data that is saved differently, incomplete or damaged."""

import shutil
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pytest
import spectrometer as lab
from interferograms import read_spectrum

import modern
from modern import ModernError
from modern.choices.recipe import format_recipe, read_recipe
from modern.disk import archive
from modern.io.experiment import Hints
from modern.io.sources import open_input

TWO = lab.peaks(2)
POINTS = lab.random_points([64], 32)
SAVED_AS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "latin-1": lambda text: text.encode("latin-1"),
    "tabs": lambda text: text.replace(" ", "\t").replace("\n", " \n\n").encode(),
}


@pytest.fixture
def nus(tmp_path):
    return lab.bruker(tmp_path / "1", TWO, ["states"], [64], POINTS)


@pytest.mark.parametrize("form", SAVED_AS)
def test_text_reads_the_same_however_it_was_saved(nus, tmp_path, form):
    varian = lab.varian(tmp_path / "a.fid", TWO, 64, POINTS)
    recipe = tmp_path / "r.toml"
    recipe.write_text('# Müller\nbaseline = 1\n[y]\nppm = [105, 130.5]\nlabel = "N"\n', "utf-8")
    before = [modern.describe(folder, recipe) for folder in (nus, varian)]
    for path in tmp_path.rglob("*"):
        if path.is_file() and path.name not in ("ser", "fid"):
            path.write_bytes(SAVED_AS[form](path.read_text("utf-8")))
    assert [modern.describe(folder, recipe) for folder in (nus, varian)] == before


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda f: (f / "nuslist").unlink(), "nuslist is missing"),
        (lambda f: (f / "nuslist").write_text("0\n1\n2\n"), "lists 3 increments"),
        (lambda f: (f / "nuslist").write_text("0\n" * 31 + "99\n"), "outside the grid"),
        (
            lambda f: (f / "ser").write_bytes((f / "ser").read_bytes().replace(b"\n", b"")),
            "wrong length",
        ),
        (lambda f: (f / "ser").write_bytes((f / "ser").read_bytes() * 3), "wrong length"),
        (lambda f: (f / "ser").write_bytes(b""), "wrong length"),
        (lambda f: (f / "ser").write_bytes(bytes(64 * 1024)), "no complete increment"),
        (lambda f: (f / "ser").rename(f / "fid"), "not the one FID"),
        (lambda f: (f / "ser").unlink(), "has no ser"),
        (lambda f: (f / "acqus").unlink(), "has no acqus"),
        (lambda f: (f / "acqu2s").unlink(), "has no acqu2s"),
        (lambda f: lab.write_parameters(f / "acqu2s", TD=64), "--mode y=MODE"),
        (shutil.rmtree, "does not exist"),
    ],
)
def test_the_message_names_the_cause(nus, damage, cause):
    damage(nus)
    with pytest.raises(ModernError, match=cause):
        modern.describe(nus)


def test_varian_without_its_schedule(tmp_path):
    (lab.varian(tmp_path / "a.fid", TWO, 64, POINTS) / "sampling.sch").unlink()
    with pytest.raises(ModernError, match=r"sampling\.sch is missing"):
        modern.describe(tmp_path)


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(ModernError, match="Python objects"):
        modern.describe(tmp_path / "a.npy")


def test_a_newer_recipe_is_refused(nus):
    with pytest.raises(ModernError, match="version 3"):
        modern.describe(nus, {"version": 3})


@pytest.mark.parametrize("name", ["../ser", "a/../../ser", "..\\ser", "ABSOLUTE/ser", "C:/ser"])
def test_a_zip_cannot_escape(tmp_path, name):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as file:
        file.writestr(zipfile.ZipInfo(name.replace("ABSOLUTE", str(tmp_path))), "x")
    (tmp_path / "inside").mkdir()
    with pytest.raises(ModernError, match="leads outside"):
        archive.Unpacker(tmp_path / "a.zip", lambda *_: True).unpack(tmp_path / "inside")
    assert not list(tmp_path.rglob("ser"))


def test_a_zip_cannot_explode_or_link(tmp_path, monkeypatch):
    link = zipfile.ZipInfo("acqus")
    link.external_attr = 0o120777 << 16
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("ser", bytes(2**22))
        file.writestr(link, str(tmp_path / "a.zip"))
    archive.Unpacker(tmp_path / "a.zip", lambda *_: True).unpack(tmp_path)
    assert not (tmp_path / "acqus").is_symlink()
    monkeypatch.setattr(archive, "ALWAYS_ALLOWED", 2**20)
    with pytest.raises(ModernError, match="would unpack to"):
        modern.describe(tmp_path / "a.zip")


WORDS = b'0 1 2 -1 3 0.5 1e9 1e-9 16384 99999999999999 nan inf 1e999 x <> ( " [ \xff'.split()


def mutated(raw, rng, text):
    raw = bytearray(raw)
    for _ in range(rng.integers(1, 4)):
        if text and rng.random() < 0.8:
            lines = raw.split(b"\n")
            k = rng.integers(len(lines))
            lines[k] = (
                lines[k].rstrip().rpartition(b" ")[0] + b" " + WORDS[rng.integers(len(WORDS))]
            )
            raw = bytearray(b"\n".join(lines))
        elif rng.random() < 0.1:
            del raw[rng.integers(len(raw) + 1) :]
        elif raw:
            at = int(rng.integers(min(len(raw), rng.choice([48, 300, 1600, len(raw)]))))
            raw[at] = rng.choice([0, 1, 127, 255, rng.integers(256)])
    return bytes(raw)


def fuzz(files, attempt, rounds, seed=0):
    """Anything but a result or a ModernError fails, as does a large allocation."""
    rng = np.random.default_rng(seed)
    attempt()
    tracemalloc.start()
    try:
        for _ in range(rounds):
            path = files[rng.integers(len(files))]
            clean = path.read_bytes()
            path.write_bytes(mutated(clean, rng, b"\0" not in clean))
            with suppress(ModernError):
                attempt()
            path.write_bytes(clean)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def sample(kind, folder):
    if kind.startswith("bruker"):
        points = lab.random_points([6, 5], 12) if kind == "bruker nus" else None
        return lab.bruker(folder / "1", lab.peaks(3), ["states"] * 2, [6, 5], points)
    if kind in ("varian", "jdf"):
        return (lab.varian if kind == "varian" else lab.jeol)(folder / f"a.{kind}", TWO, 64, POINTS)
    path, data = folder / f"a.{kind}", {"fid": np.ones((8, 16), "c8"), "mask": np.ones(4)}
    if kind == "zip":
        shutil.make_archive(folder / "a", "zip", lab.bruker(folder / "1", TWO, ["states"], [4]))
    else:
        np.savez(path, **data) if kind == "npz" else np.save(path, data["fid"])
    return path


def files_of(path):
    return sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]


@pytest.mark.parametrize("kind", ["bruker", "bruker nus", "varian", "jdf", "zip", "npy", "npz"])
def test_fuzzed_readers(tmp_path, kind):
    path = sample(kind, tmp_path)

    def attempt():
        with open_input(path) as source:
            experiment = source.experiment(Hints())
            experiment.read(np.arange(len(experiment.schedule)))

    fuzz(files_of(path), attempt, 100)


def test_fuzzed_recipes_and_spectra(nus, tmp_path):
    result = modern.process(nus, {"method": "ist"})
    (recipe := tmp_path / "a.toml").write_text(format_recipe(result.recipe))
    fuzz([recipe], lambda: read_recipe(recipe), 200)
    for path in (tmp_path / "a.ucsf", tmp_path / "a.pdata"):
        result.save(path)
        fuzz(files_of(path), lambda path=path: read_spectrum(path), 100)
