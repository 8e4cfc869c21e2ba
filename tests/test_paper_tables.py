"""The short table, the merged one, the exports for ChemEx and relax, and the guard on them all."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from test_assignments import AXES
from test_curves import POINTS, RATES, run  # noqa: F401

from modern import ModernError, cite, merge
from modern.cli import main
from modern.io.peak_lists import PeakList, format_peaks
from modern.io.tables import with_error
from modern.pipeline.guard import check_table

# ruff: noqa: F811

DECAY = {"shares": np.exp(-np.outer([0, 0.03, 0.1], RATES)), "delays": [0, 0.03, 0.1]}


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def edit(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new, 1), "utf-8")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.52049, 0.0213, "1.520 ± 0.021"),
        (-0.0004, 0.0996, "0.00 ± 0.10"),
        (12345.0, 678.0, "12350 ± 680"),
        (1.2345e-10, 2.1e-12, "1.234e-10 ± 2.1e-12"),
        (1.76, 0.0, "1.76 ± 0"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    assert with_error(value * (1 + 1e-9 * (value > 1e3) - 1e-9 * (value < 1)), error) == text


def test_the_short_table_is_in_the_order_of_the_sequence(run):
    run(**DECAY, names=("B:K4N-H", "?-?", "A:G30N-H"), output="r.csv", report="r.html")
    short = rows("r.short.csv")
    assert list(short[0]) == ["chain", "residue", "name", "rate", "rate_error", "remark"]
    assert [(row["chain"], row["residue"]) for row in short] == [("A", "30"), ("B", "4"), ("", "")]
    np.testing.assert_allclose([float(row["rate"]) for row in short], [20, 5, 10], 0.01)
    assert "The median rate is 10" in Path("r.html").read_text("utf-8").split("<h2>")[0]
    run(DECAY["shares"], output="r.csv", force=True)
    assert not Path("r.short.csv").exists()


def test_relax_gets_names_that_it_reads_and_a_list_for_each_chain(run):
    run(**DECAY, names=("A2H-N", "?-?", "Lys4"), relax="r")
    run(
        **DECAY, names=("A2H-N", "?-?", "Lys4"), relax="r"
    )  # nothing is lost, so it may be repeated
    names = np.loadtxt("r/plane001.list", str, skiprows=2, usecols=0)
    assert names.tolist() == ["A2N-H", "?-?", "K4N-H"]
    run(**DECAY, names=("A:G2N-H", "B:G2N-H", "B:G2N-H"), relax="s")
    for chain, shift in (("A", 126), ("B", 120)):
        first, second = np.loadtxt(f"s/{chain}_plane002.list", str, skiprows=2)
        assert (first[0], round(float(first[1])), second[0]) == ("G2N-H", shift, "?-?")


def test_chemex_gets_its_experiment_and_keeps_what_was_typed_into_it(run):
    named = {"model": "cpmg", "delays": [0, 2, 20], "period": 0.04, "pw90": "35us", "chemex": "c"}
    named["names"] = ("A:G2H-N", "B:G2N-H", "?-?")
    run(DECAY["shares"], **named)
    settings = tomllib.loads(Path("c/experiment.toml").read_text())
    wanted = {"name": "cpmg_15n_ip", "time_t2": 0.04, "carrier": 118, "pw90": 35e-6}
    assert settings["experiment"] == wanted and settings["conditions"]["h_larmor_frq"] == 600
    profiles = settings["data"]["profiles"]
    assert list(profiles) == ["A_G2N", "B_G2N", "PEAK3N"]
    assert all(Path("c", file).is_file() for file in profiles.values())
    shifts = tomllib.loads(Path("c/parameters.toml").read_text())["CS_A"]
    np.testing.assert_allclose([shifts[spin] for spin in profiles], [126, 120, 110], atol=0.01)
    edit("c/experiment.toml", "cpmg_15n_ip", "cpmg_15n_tr")
    assert "file-kept" in [note.code for note in run(DECAY["shares"], **named).notes]
    assert "cpmg_15n_tr" in Path("c/experiment.toml").read_text()
    edit("c/3.out", "\n ", "\n#")
    with pytest.raises(ModernError, match="commented"):
        run(DECAY["shares"], **named)


def test_a_cest_reference_lies_beyond_10_khz_and_the_dips_give_the_carrier(run):
    offsets, own = np.r_[5000, np.linspace(-900, 900, 19)], (130.8 - 0.2 * POINTS[:, 0] - 120) * 60

    def saturated(offset, minor):
        """Bloch-McConnell for 0.4 s in 40 Hz, with a kex of 200 to a state 600 Hz lower."""
        field, motion = 2 * np.pi * 40, np.kron([[-minor, 1], [minor, -1]], 200 * np.eye(3))
        for k, w in ((0, 2 * np.pi * offset), (3, 2 * np.pi * (offset + 600))):
            motion[k : k + 3, k : k + 3] += [[-15, w, 0], [-w, -15, field], [0, -field, -1.5]]
        return (expm(0.4 * motion) @ [0, 0, 1, 0, 0, minor])[2]

    shares = np.vectorize(saturated)(offsets[:, None] - own, [0.02, 0, 0])
    shares[0] = 1
    columns = run(shares, model="cest", delays=offsets, b1=40, chemex="c").columns
    np.testing.assert_allclose(columns["second_dip"], [-10, np.nan, np.nan], atol=0.1)
    assert (np.abs(np.loadtxt("c/G3N-H.out")[:, 0]) > 1e4).tolist() == [True] + [False] * 19
    settings = tomllib.loads(Path("c/experiment.toml").read_text())["experiment"]
    assert settings.pop("b1_distribution")["res"] == 11
    assert settings == {"name": "cest_15n", "carrier": pytest.approx(120, abs=0.1), "b1_frq": 40}


def test_one_shallow_dip_on_a_coarse_grid_is_not_two(run):
    offsets, own = np.r_[1e5, np.linspace(-900, 900, 13)], (12.8 - 0.2 * POINTS[:, 0]) * 60 + 35
    shares = 0.6 - 0.54 / (1 + ((offsets[:, None] - own) / 40) ** 2)
    run(shares, model="cest", delays=offsets, output="c.csv")
    assert [row["remark"] for row in rows("c.short.csv")] == ["no second dip"] * 3


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("r.csv", ",good,", ",doubtful,"),
        ("r.csv", "\nG3N-H,", "\nG3N-H,1"),
        ("r.short.csv", ",\n", ",weak\n"),
    ],
)
def test_an_edited_table_is_not_replaced(run, file, old, new):
    for shares in (DECAY["shares"] ** 2, DECAY["shares"]):
        run(shares, delays=DECAY["delays"], output="r.csv")
    edit(file, old, new)
    with pytest.raises(ModernError, match=f"{file}: is a file that you wrote or edited"):
        run(**DECAY, output="r.csv")
    assert new in Path(file).read_text()


def test_typed_names_may_be_replaced_by_a_run_that_has_them(run):
    run(**DECAY, names=["?-?"] * 3, output="r.csv")
    edit("r.csv", "\n2,", "\nG3N-H,")
    with pytest.raises(ModernError, match="holds assignments"):
        run(**DECAY, names=["?-?"] * 3, output="r.csv")
    run(**DECAY, output="r.csv")


@pytest.mark.parametrize("suffix", [".csv", ".list", ".tab"])
def test_a_list_without_names_is_kept_once_it_is_edited(tmp_path, suffix):
    peaks = PeakList.at(AXES, POINTS, heights=np.ones(3), errors=np.ones(3))
    *above, first, second, third = format_peaks(peaks, suffix).splitlines()
    (path := tmp_path / f"a{suffix}").write_text(format_peaks(peaks, suffix))
    check_table(path)
    edits = [[first, "# water", second], [first + {".csv": ","}.get(suffix, " ") + "weak", second]]
    for lines in edits + [[first, third]] * (suffix != ".list"):
        path.write_text("\n".join(above + lines))
        with pytest.raises(ModernError, match="wrote or edited"):
            check_table(path)


def rates_of(tau, order=0.85):
    """R1 and R2 of a rigid amide at 600 MHz, from the signed frequencies."""
    h, n = 2 * np.pi * 600e6, -2 * np.pi * 60.82e6
    d, c = 1e-7 * 1.0546e-34 * 2.6752e8 * 2.7116e7 / 1.02e-10**3, n * 160e-6 / 3**0.5

    def j(w):
        return 0.4 * order * tau / (1 + (w * tau) ** 2)

    r1 = d**2 / 4 * (j(h - n) + 3 * j(n) + 6 * j(h + n)) + c**2 * j(n)
    r2 = d**2 / 8 * (4 * j(0) + j(h - n) + 3 * j(n) + 6 * j(h) + 6 * j(h + n))
    return r1, r2 + c**2 / 6 * (4 * j(0) + 3 * j(n))


def test_tables_are_merged_by_residue_whatever_their_order_and_spelling(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random, (r1, r2) = np.random.default_rng(0), rates_of(8e-9)
    true = np.tile([r1, r2, 0.8], (40, 1))
    true[4, 1] += 5
    true[39] = 1.0, 3.0, -0.2
    values = true * random.normal(1, 0.01, true.shape)
    spelled = ("A{}N-H,{:.4f},{:.4f}", "Ala {};{:.4f};{:.4f}", "A{}H-N,{:.4f},{:.4f}")
    headings = ("name,rate,rate_error", "name;rate;rate_error", "name,ratio,ratio_error")
    for k, file in enumerate("abc"):
        lines = [spelled[k].format(n + 1, v, abs(v) / 100) for n, v in enumerate(values[:, k])]
        lines = [line.replace(".", ",") for line in lines[:0:-1]] if k == 1 else lines
        Path(file).write_text("\n".join([headings[k], *lines, "W7NE1-HE1,1,0.1" * (k == 0)]))
    with pytest.raises(ModernError, match="--field"):
        merge(["a", "b", "c"])
    for _ in range(2):
        assert (
            main(["merge", "c", "b", "a", "--field", "600", "-o", "m.csv", "--report", "m.html"])
            == 0
        )
    table = {row["name"]: row for row in rows("m.csv")}
    assert float(table["A9N-H"]["r2"]) == pytest.approx(values[8, 1], abs=0.01)
    assert float(table["A9N-H"]["tau_c_overall"]) == pytest.approx(8, abs=0.04)
    assert float(table["A9N-H"]["tau_c_overall_error"]) == pytest.approx(0.011, 0.3)
    remarks = [table[f"A{n}N-H"]["remark"] for n in (1, 5, 9, 40)]
    assert remarks == ["R2 absent", "R2/R1 high", "", "flexible"] and not table["W7NE1-HE1"]["r2"]
    said = cite("m.csv").text
    assert "at 600 MHz" in said and "1.02 Å" in said and "NOE below 0.65" in said
    assert "R1ρ" not in said
    edit("a", "A9N", "G9N")
    with pytest.raises(ModernError, match="G9 in a and A9 in b"):
        merge(["a", "b"], field=600)


@pytest.mark.parametrize("b1", [None, 1000])
def test_unassigned_peaks_are_merged_by_their_shifts(run, b1):
    (r1, r2), names = np.transpose([rates_of(tau) for tau in (5e-9, 6e-9, 7e-9)]), ["?-?"] * 3
    run(np.exp(-np.outer([0, 0.6], r1)), names, delays=[0, 0.6], output="r1.csv")
    tilt = np.arctan2(b1 or 1e9, (12.8 - 0.2 * POINTS[:, 0]) * 60.8)
    fast = (r1 * np.cos(tilt) ** 2 + r2 * np.sin(tilt) ** 2)[::-1]
    run(
        np.exp(-np.outer([0, 0.1], fast)),
        names,
        [POINTS[::-1]] * 2,
        delays=[0, 0.1],
        output="r2.csv",
    )
    np.testing.assert_allclose(
        merge(["r1.csv", "r2.csv"], b1=b1).columns["tau_c"], [5, 6, 7], 0.005
    )
