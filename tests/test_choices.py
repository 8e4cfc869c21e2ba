"""With no flags, a result is right or is called unsure; and each choice says where it came from."""

import json

import numpy as np
import pytest
import random_experiments
import spectrometer as lab
from spectrometer import assert_peaks

import modern
from modern import ModernError
from modern.choices import phasing
from modern.cli import main

TWO = lab.peaks(2)
POINTS = lab.random_points([64], 32)


def choice(about, name, dimension=""):
    about = getattr(about, "description", about)
    (found,) = (c for c in about["choices"] if (c["name"], c["dimension"]) == (name, dimension))
    return found


def fids_of(table=TWO, mode="states", size=48, **signal):
    return lab.acquire(table, [mode], lab.nested([mode], [size], [0]), **signal)


def stored(folder, x=(), y=()):
    lab.write_parameters(folder / "pdata/1/procs", SF=600.0, **dict(x))
    lab.write_parameters(folder / "pdata/1/proc2s", SF=60.8, **dict(y))
    return folder


def test_random_experiments_are_right_or_unsure(tmp_path):
    outcomes = []
    for seed in (*range(30), 328):  # the last is TPPI with peaks near the carrier
        experiment, _, likeness, sure = random_experiments.trial(seed, tmp_path / str(seed))
        assert likeness >= random_experiments.RIGHT or not sure, f"{seed}: {experiment}"
        outcomes.append(sure)
    assert np.mean(outcomes) >= 0.75  # doubting everything would be no answer


def test_the_phase_fit_equals_the_direct_sum():
    rng = np.random.default_rng(0)
    lines = phasing.Evidence(rng.random(9), rng.normal(0.4, 0.2, 9), np.full(9, 0.1), rng.random(9))
    p1 = np.array([-50.0, 0, 20])
    left = lines.phases + np.radians(np.arange(180)[:, None] + p1[:, None, None] * lines.positions)
    kappa = (1 / (4 * (0.1**2 + np.radians(phasing._SCATTERS) ** 2)))[:, None, None, None]
    density = 0.9 * np.exp(kappa * np.cos(2 * left)) / np.i0(kappa) + 0.1
    dense = np.exp(np.log(density) @ lines.weights).mean(0)
    fast = phasing._likelihood(lines, p1)
    np.testing.assert_allclose(fast / fast.max(), dense / dense.max(), atol=1e-3)


def test_a_right_result_has_no_note_and_says_its_sources(tmp_path, capsys):
    folder = lab.bruker(tmp_path / "1", TWO, ["states"], [64], POINTS)
    files = ["-o", str(tmp_path / "a.ft2"), "--report", str(tmp_path / "a.html")]
    assert main(["process", str(folder), *files, "--strict", "--p0", "y=0"]) == 0
    said = capsys.readouterr().err
    assert "note" not in said and "warning" not in said
    assert "from you: phase y" in said and "all are sure" in said
    assert "the stored processing" in (tmp_path / "a.html").read_text("utf-8")
    assert main(["info", str(folder), "--json"]) == 0
    about = json.loads(capsys.readouterr().out)
    assert choice(about, "quadrature", "y") == {
        "name": "quadrature", "dimension": "y", "value": "states", "source": "parameters",
        "sure": True, "flag": "--mode y", "note": "",
    }  # fmt: skip
    assert choice(about, "shifts", "x")["source"] == "stored"


def test_strict_fails_until_the_named_flag_is_given(tmp_path, capsys):
    path = str(lab.pipe_file(tmp_path / "a.fid", fids_of(filtered=False), lab.CHANNELS))
    command = ["process", path, "-o", str(tmp_path / "a.ft2"), "--strict", "--mode", "y=states"]
    assert main(command) == 3
    assert "unsure of sense y (--mirror y)" in capsys.readouterr().err
    assert (tmp_path / "a.ft2").exists()
    assert main([*command, "--mirror", "y=no"]) == 0
    assert main(["info", path, "--strict"]) == 3


@pytest.mark.parametrize(("error", "source", "said"), [(2, "stored", False), (50, "data", True)])
def test_stored_phases_are_checked(tmp_path, error, source, said):
    folder = lab.bruker(tmp_path, TWO, ["states"], [48], phase=25)
    result = modern.process(stored(folder, y={"PH_mod": 1, "PHC0": 25 + error}))
    phase = choice(result, "phase", "y")
    assert (phase["source"], phase["sure"], bool(phase["note"])) == (source, True, said)
    assert result.recipe["y"]["p0"] == pytest.approx(-27 if source == "stored" else -25, abs=1.5)


def test_a_stored_magnitude_of_data_that_can_be_phased(tmp_path):
    result = modern.process(stored(lab.bruker(tmp_path, TWO, ["states"], [48]), x={"PH_mod": 2}))
    assert_peaks(result, TWO)
    assert "--magnitude x" in choice(result, "magnitude", "x")["note"]


@pytest.mark.parametrize("name", "xy")
@pytest.mark.parametrize("change", [20, 180])
def test_a_change_of_p0_changes_nothing_else(tmp_path, name, change):
    folder = lab.bruker(tmp_path, TWO, ["states"], [48], delay=0.2)
    found = modern.describe(folder)["recipe"]
    found[name]["p0"] += change
    again = modern.describe(folder, {name: {"p0": found[name]["p0"]}})["recipe"]
    assert (again["x"], again["y"]) == (found["x"], found["y"])


def test_an_echo_is_phased_from_its_top(tmp_path):
    folder = lab.bruker(tmp_path, TWO, ["states"], [48], acqus={"GRPDLY": 0, "DIGMOD": 0})
    result = modern.process(folder)  # the filter's delay is as good as an echo's
    assert result.recipe["x"]["p1"] == pytest.approx(-360 * 12.25, abs=30)
    assert_peaks(result, TWO)


def test_balanced_signs_are_open_and_the_flag_inverts_them(tmp_path):
    table = np.c_[TWO[:, :2], [1, -1] * 4]
    first = modern.process(lab.bruker(tmp_path, table, ["states"], [48]))
    assert not choice(first, "sign", "x")["sure"]
    p0 = float(first.notes[0].rpartition("x=")[2].split()[0])
    second = modern.process(tmp_path, {"x": {"p0": p0}})
    np.testing.assert_allclose(second.data, -first.data, atol=1e-4 * first.data.max())


# Aliphatic and aromatic peaks lie on either side of the carrier, near the edges.
AROMATIC = np.array(
    [
        (0.9, 14, 1),
        (1.6, 24, 0.8),
        (2.6, 37, 0.7),
        (6.4, 113, 0.5),
        (6.9, 121, 0.4),
        (7.5, 129, 0.7),
    ]
)


@pytest.mark.parametrize("mode", ["states", "states-tppi", "echo-antiecho"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_chemistry_settles_what_a_header_omits(tmp_path, monkeypatch, mode, mirrored):
    monkeypatch.setattr(
        lab, "CHANNELS", [("1H", 600.0, 4.2, 5400.0), ("13C", 150.9, 75.0, 24900.0)]
    )
    table = AROMATIC * [1, -1, 1] + [0, 150, 0] if mirrored else AROMATIC
    path = lab.pipe_file(tmp_path / "a.fid", fids_of(table, mode, filtered=False), lab.CHANNELS)
    assert_peaks(modern.process(path), AROMATIC)


def test_unrelated_shifts_overrule_no_file(tmp_path):
    for seed in range(6):
        about = modern.describe(
            lab.bruker(tmp_path / str(seed), lab.peaks(2, 12, seed), ["states-tppi"], [48])
        )
        assert choice(about, "sense", "y")["value"] == "as read"
        assert not about["notes"]


@pytest.mark.parametrize("mode", ["states-tppi", "echo-antiecho"])
def test_a_receivers_offset_is_subtracted(tmp_path, mode):
    folder = lab.bruker(tmp_path, TWO, [mode], [48])
    assert choice(modern.describe(folder), "receiver offset")["value"] == "none"
    lab.write_ser(folder, (fids_of(mode=mode) + 0.5 + 0.3j) * 2**20)
    assert_peaks(modern.process(folder), TWO)
    left = modern.process(folder, {"dc": False}).spectrum
    assert abs(left.axes[1].ppm()[np.abs(left.data).max(0).argmax()] - 8) < 0.02


SPOILERS = {
    "spike": lambda fid: fid + 30 * (np.arange(len(fid)) == 40),
    "lock": lambda fid: fid * np.exp(0.1j * np.arange(len(fid))),
    "gain": lambda fid: 2 * fid,
}


@pytest.mark.parametrize("how", SPOILERS)
def test_a_bad_increment_is_named_and_left_out(tmp_path, how):
    folder = lab.bruker(tmp_path, TWO, ["states"], [64], POINTS)
    clean = modern.process(folder)
    fids = lab.acquire(TWO, ["states"], lab.grouped(["states"], POINTS, [0]))
    fids[2 * 6] = SPOILERS[how](fids[2 * 6])
    lab.write_ser(folder, fids * 2**20)
    spoilt, mended = modern.process(folder, {"skip": "none"}), modern.process(folder)
    assert [note.code for note in spoilt.notes[:1]] == ["bad-increments-kept"]
    assert "Bad increment 7 " in choice(mended, "increments left out")["note"]
    assert mended.recipe["skip"] == [7] and choice(mended, "increments left out")["sure"]
    errors = [np.linalg.norm(own.data - clean.data) for own in (spoilt, mended)]
    assert errors[1] < 0.3 * errors[0]
    assert np.array_equal(modern.process(folder, mended.recipe).data, mended.data)
    with pytest.raises(ModernError, match="1 to 32"):
        modern.describe(folder, {"skip": [33]})


@pytest.mark.parametrize(("count", "unit", "flag"), [(2, 1, "2:fid"), (2, 2, "2"), (5, 2, "5")])
@pytest.mark.parametrize("sparse", [False, True])
def test_interleaved_spectra_are_recognised(tmp_path, count, unit, flag, sparse):
    points = POINTS if sparse else [[n] for n in range(48)]
    one = lab.acquire(TWO, ["states"], lab.grouped(["states"], points, [0]))
    fids = np.stack([0.8**k * one.reshape(-1, unit, lab.POINTS) for k in range(count)], 1)
    rest = [70 if sparse else 48 * count], POINTS if sparse else None, [0], "<i4", ()
    lab.bruker_folder(tmp_path, fids.reshape(-1, lab.POINTS), lab.CHANNELS, ["states"], *rest)
    if sparse:  # it may as well be a wrong list
        with pytest.raises(ModernError, match=f"interleaved spectra.*--interleaved {count}"):
            modern.process(tmp_path)
    result = modern.process(tmp_path, {"interleaved": flag} if sparse else None)
    assert result.recipe["interleaved"] == flag
    assert_peaks(result, TWO)
    np.testing.assert_allclose(
        result.data.max((1, 2)) / result.data.max(), 0.8 ** np.arange(count), 0.01
    )


def test_a_series_is_never_transformed_in_silence(tmp_path):
    decay = np.exp(-np.arange(24) / 12)[:, None] * fids_of(size=1)[0]
    lab.bruker_folder(tmp_path, decay, lab.CHANNELS, ["qf"], [24], None, [0], "<i4", ())
    assert "series" in choice(modern.describe(tmp_path), "axis kind", "y")["note"]
    assert modern.describe(tmp_path, {"y": {"mode": "series"}})["series"]["planes"] == 24
    (tmp_path / "fq2list").write_text("bf ppm\n" + "".join(f"{n}\n" for n in range(24)))
    assert modern.describe(tmp_path)["series"] == {
        "planes": 24,
        "values": [*range(24)],
        "unit": "ppm",
    }
    assert choice(modern.describe(tmp_path, {"y": {"mode": "qf"}}), "axis kind", "y")["sure"]


def test_nor_is_pure_shift_data_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(lab, "CHANNELS", [lab.CHANNELS[0], ("1H", 600.0, 8.0, 50.0)])

    def described(program):
        folder = lab.bruker(
            tmp_path / program, TWO[:, [0, 0, 2]], ["qf"], [16], acqus={"PULPROG": f"<{program}>"}
        )
        return choice(modern.describe(folder), "axis kind", "y")

    assert described("jresqf")["sure"]
    assert "pure-shift" in described("mine")["note"]
    with pytest.raises(ModernError, match="pure-shift"):
        described("UoM_1d_if_psyche")
