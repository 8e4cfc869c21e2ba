"""A folder of folders: what is found, shared, skipped and shown."""

import csv
import json
import os
import re
import shutil
import zipfile
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import spectrometer
from tubes import BONDED, CARBON, ESTER, PROTON, PROTONS, hsqc, multiplet

import modern
from modern import ModernError
from modern.cli import main
from modern.folders.finding import find_experiments, samples_of
from modern.folders.pool import Pool
from modern.io.sources import Input

SMALL = PROTON.but(points=4096)
H, C = SMALL.but(error=0.03), CARBON.but(error=-0.9, points=8192, noise=0.2)


def run(night, **keywords):
    index = modern.process_folder(night, night.parent / "out", **{"threads": 1} | keywords)
    return {entry.name: entry for entry in index.experiments}


def misplacement(out, entry):
    """How far the HSQC's peaks lie from the true shifts, in ¹H and in ¹³C."""
    with open(out / entry.files["peaks"]) as file:
        found = np.array([(row["x_ppm"], row["y_ppm"]) for row in csv.DictReader(file)], float)
    true = np.column_stack([[row[0] for row in PROTONS], BONDED])
    nearest = np.abs((found - true[:, None]) * [10, 1]).sum(-1).argmin(1)
    return np.median(found[nearest] - true, 0)


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    root = tmp_path_factory.mktemp("facility") / "night"
    H.bruker(root / "ester/10")
    C.bruker(root / "ester/11")
    hsqc(root / "ester/12", H, C, points=spectrometer.random_points([64], 32))
    (H.bruker(root / "ester/13") / "fid").write_bytes(b"cut")
    lone = SMALL.but(lines=ESTER + multiplet(7.26, 0.1), error=0.08)
    lone.varian(root / "<b> & #2/PROTON_01.fid")
    assert main(["process", str(root), "-o", f"{root.parent}/out/", "--threads", "2"]) == 1
    return root


def test_the_index_shows_what_failed_and_what_is_unsure(night):
    index = json.loads((night.parent / "out/index.json").read_text())
    assert index["counts"] == {"ok": 3, "unsure": 1, "failed": 1, "skipped": 0}
    assert [sample["name"] for sample in index["samples"]] == ["<b> & #2", "ester"]
    page = (night.parent / "out/index.html").read_text("utf-8")
    failed, unsure, _ = re.split("<h2>.*?</h2>", page)[1:]
    assert "ester/13" in failed and "wrong length" in failed and "ester/10" not in failed + unsure
    assert "&lt;b&gt; &amp; #2/PROTON_01.fid" in unsure and "<b>" not in page


def test_every_link_leads_somewhere(night):
    for page in (night.parent / "out").rglob("*.html"):
        for link in re.findall('href="(.*?)"', page.read_text("utf-8")):
            path, _, place = link.partition("#")
            target = page.parent / unquote(path) if path else page
            assert target.exists() and (not place or f'id="{place}"' in target.read_text("utf-8"))


def test_a_samples_page_has_its_spectra_tables_and_methods(night):
    page = (night.parent / "out/ester/sample.html").read_text("utf-8")
    assert page.count("data:image/png") == 3
    for text in ("<td>3.830</td>", "<td>167.30</td>", "<td>solvent</td>", ">Methods<", "HSQC"):
        assert text in page
    assert page.count("¹³C shifts were referenced to CDCl3 at 77.16 ppm") == 2


def test_the_2d_spectrum_follows_the_standards_of_the_1d_ones(night):
    entry, out = run(night)["ester/12"], night.parent / "out"
    assert (np.abs(misplacement(out, entry)) < [0.002, 0.06]).all()
    assert entry.standard == "TMS at 0.00 ppm"
    again = modern.process(night / "ester/12", out / entry.files["recipe"])
    written = Input(out / entry.files["spectrum"]).spectrum()
    assert np.array_equal(again.data, written.data) and not again.warnings
    assert again.axes[0].ppm() == pytest.approx(written.axes[0].ppm(), abs=1e-4)


def test_other_nuclei_follow_the_protons_and_other_tubes_do_not(tmp_path):
    carbon = C.but(mhz=H.mhz * 0.2514502 * (1 + 2e-6), error=0.03 - 2)
    H.bruker(tmp_path / "a/1")
    hsqc(tmp_path / "a/2", H, carbon)
    hsqc(tmp_path / "a/3", H.but(solvent="DMSO"), carbon)
    found, out = run(tmp_path / "a"), tmp_path / "out"
    assert (np.abs(misplacement(out, found["2"])) < [0.002, 0.06]).all()
    assert misplacement(out, found["3"]) == pytest.approx([0.03, -1.97], rel=0.07)
    found = run(tmp_path / "a", reference="files")
    assert misplacement(out, found["2"]) == pytest.approx([0.03, -1.97], rel=0.07)


def test_without_a_standard_the_owners_scale_is_shared(tmp_path):
    right = [{"SF": tube.mhz * (1 + tube.error * 1e-6)} for tube in (H, C)]
    hsqc(tmp_path / "a/1", H, C, procs=right)
    hsqc(tmp_path / "a/2", H, C)
    hsqc(tmp_path / "a/3", H, C, procs=[{"SF": H.mhz * (1 + 0.2e-6)}, right[1]])
    found = run(tmp_path / "a")
    assert (np.abs(misplacement(tmp_path / "out", found["2"])) < [0.002, 0.06]).all()
    assert found["3"].status == "unsure" and "0.170 ppm from that of 1" in found["3"].doubts[0]


def test_spectra_of_a_kind_share_their_region(tmp_path):
    for name, shifts in (("a/1", [8.9, 9.1]), ("b/1", [7.5, 7.7])):
        table = spectrometer.peaks(3, 2)
        table[:, 0] = shifts
        spectrometer.bruker(tmp_path / "night" / name, table, ["states"] * 2, [8, 8])
        SMALL.but(lines=multiplet(shifts[0], 1)).bruker(tmp_path / "night" / name[0] / "2")
    found = run(tmp_path / "night")
    one, other = (
        Input(tmp_path / "out" / found[n].files["spectrum"]).spectrum() for n in ("a/1", "b/1")
    )
    shifts = one.axes[-1].ppm()
    assert np.array_equal(shifts, other.axes[-1].ppm()) and 10 > shifts[0] > 9.1 > 7.5 > shifts[-1]
    from matplotlib.image import imread

    one, other = (imread(tmp_path / "out" / found[n].files["plot"]) for n in ("a/2", "b/2"))
    assert np.array_equal(one[-55:], other[-55:]) and not np.array_equal(one[60:], other[60:])


def test_finished_work_is_done_again_only_if_its_data_or_settings_change(tmp_path):
    night, out = tmp_path / "night", tmp_path / "out"
    for name in ("a/1", "b/1"):
        H.bruker(night / name)
    hsqc(night / "a/2", H, C)

    def redone(**keywords):
        return [name for name, entry in run(night, **keywords).items() if not entry.skipped]

    assert redone() == ["a/1", "a/2", "b/1"]
    times = {path: path.stat().st_mtime_ns for path in out.glob("*/**/*.*")}
    assert redone() == [] and times == {path: path.stat().st_mtime_ns for path in times}
    os.utime(night / "b/1/fid")
    assert redone() == []
    before = (night / "b/1/fid").stat()
    shutil.copyfile(H.but(seed=5).bruker(tmp_path / "new") / "fid", night / "b/1/fid")
    os.utime(night / "b/1/fid", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert redone() == ["b/1"]
    shutil.copyfile(H.but(error=0.01).bruker(tmp_path / "newer") / "fid", night / "a/1/fid")
    assert redone() == ["a/1", "a/2"]  # the HSQC follows its standard
    (out / "a/2/spectrum.ft2").unlink()
    (out / "b/1/experiment.json").write_text('{"steps": 3')
    assert redone() == ["a/2", "b/1"]
    assert redone(window={"y": "cos"}, format="jcamp") == ["a/1", "a/2", "b/1"]
    assert [path.name for path in sorted(out.glob("a/1/spectrum.*"))] == [
        *("spectrum.jdx", "spectrum.jdx.toml", "spectrum.png")
    ]


def test_an_edited_recipe_settles_one_experiment(tmp_path):
    H.bruker(tmp_path / "a/1")
    recipe = tmp_path / "out" / run(tmp_path / "a")["1"].files["recipe"]
    recipe.write_text(re.sub("p0 = .*", f"p0 = {H.p0 - 180}", recipe.read_text()))
    entry = run(tmp_path / "a")["1"]
    assert entry.status == "ok" and (tmp_path / "out/1/settings.toml").exists()
    data = Input(tmp_path / "out" / entry.files["spectrum"]).spectrum().data
    assert data.min() < -10 * data.max()
    assert run(tmp_path / "a")["1"].skipped
    (tmp_path / "out/1/settings.toml").write_text("[x]\np7 = 1\n")
    assert "settings.toml: there is no setting" in run(tmp_path / "a")["1"].error


def test_assignments_outlive_a_new_run(tmp_path):
    H.bruker(tmp_path / "a/1")
    peaks = tmp_path / "out" / run(tmp_path / "a")["1"].files["peaks"]
    peaks.write_text(text := peaks.read_text().replace("\n1,", "\nOCH3,"))
    assert run(tmp_path / "a")["1"].skipped and "OCH3" in (tmp_path / "out/sample.html").read_text(
        "utf-8"
    )
    assert "--force" in run(tmp_path / "a", threshold=20)["1"].error and peaks.read_text() == text


def test_every_kind_of_experiment_is_found_once(tmp_path):
    root = tmp_path / "night"
    tiny = PROTON.but(points=128)
    for name in ("user/nmr/a/2", "user/nmr/a/10", ".hidden/1", "../elsewhere/1", "../zipped/7"):
        tiny.bruker(root / name)
    tiny.varian(root / "v/H.fid"), tiny.spinsolve(root / "bench"), tiny.jeol(root / "v/j.jdf")
    tiny.pipe(root / "v/test.fid")
    (tiny.varian(root / "v/lost.fid") / "procpar").unlink()
    shutil.make_archive(root / "z", "zip", tmp_path / "zipped")
    with zipfile.ZipFile(root / "photos.zip", "w") as archive:
        archive.writestr("a.txt", "no data")
    (root / "broken.zip").write_text("cut")
    if os.name != "nt":
        (root / "loop").symlink_to(root)
        (root / "same").symlink_to(root / "v")
        (root / "link").symlink_to(tmp_path / "elsewhere")
    found = find_experiments([root], root / "out")
    assert [name for name in found if name != "link/1"] == [
        *("bench", "broken.zip", "user/nmr/a/2", "user/nmr/a/10"),
        *("v/H.fid", "v/j.jdf", "v/lost.fid", "v/test.fid", "z.zip/7"),
    ]
    assert ("link/1" in found) == (os.name != "nt")


def test_named_experiments_are_one_sample_unless_something_tells_them_apart():
    assert samples_of({"h": "", "c": ""}) == {".": ["h", "c"]}
    assert samples_of({"h": "", "a/1": "", "a/2": ""}) == {"h": ["h"], "a": ["a/1", "a/2"]}
    recorded = {"d/1.jdf": "A", "d/2.jdf": "B", "d/3.jdf": "A"}
    assert samples_of(recorded) == {"d/1.jdf": ["d/1.jdf", "d/3.jdf"], "d/2.jdf": ["d/2.jdf"]}


def test_a_sample_needs_no_flags_and_its_results_are_no_input(tmp_path, monkeypatch, capsys):
    H.bruker(tmp_path / "ester/1"), C.bruker(tmp_path / "ester/2")
    monkeypatch.chdir(tmp_path / "ester")
    assert main(["process", ".", "--threads", "1", "--strict"]) == 0
    assert Path("ester-processed/1/spectrum.ft1").exists()
    assert main(["process", ".", "-o", "more", "--threads", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["counts"]["ok"] == 2


def test_an_output_that_would_do_harm_is_refused(night, tmp_path):
    (tmp_path / "index.html").write_text("my own")
    for output, message in [
        (night, "among raw data"),
        (night / "ester/10/out", "among raw data"),
        (tmp_path, "is not MoDern's"),
        (tmp_path / "index.html", "is a file"),
    ]:
        with pytest.raises(ModernError, match=message):
            modern.process_folder(night, output)
    with pytest.raises(ModernError, match="no raw NMR data"):
        modern.process_folder(tmp_path, tmp_path / "out")


def answer_or_crash(task, threads):
    print("a method's chatter")
    if task["crash"]:
        os._exit(9)
    return {"threads": threads}


def test_a_crash_costs_one_task_and_a_heavy_one_gets_more_threads():
    tasks = [{"weight": weight, "crash": weight == 2} for weight in (1, 2, 1, 30)]
    with Pool(answer_or_crash, 4, 4) as pool:
        answers = {task["weight"]: answer for task, answer in pool.map(tasks)}
    assert answers[1] == {"threads": 1} and answers[30] == {"threads": 3}
    assert "status 9" in answers[2]["error"]
