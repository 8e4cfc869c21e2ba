"""The NMRPipe reader and writer, held to nmrglue and to files that NMRPipe wrote."""

import itertools
import tracemalloc

import nmrglue as ng
import numpy as np
import pytest

from modern.disk import mapped
from modern.errors import ModernError
from modern.io.pipe import open_pipe, read_pipe, write_pipe
from modern.io.pipe_header import DIMORDER, TRANSPOSED, Header, make_header
from modern.processing.convention import Convention, correct_rows
from modern.processing.transform import spectrum, spectrum_axes
from modern.types import Axis, Dataset

NUCLEI = [("31P", 243.0, -5.0), ("13C", 150.9, 176.0), ("15N", 60.8, 118.0), ("1H", 600.1, 4.7)]


def dataset(kinds):
    """Random data. A capital is a complex axis; t is the time and f the frequency domain."""
    axes = tuple(
        Axis(3 + k, 1000.0 * (k + 1), mhz, ppm, label, domain, kind.isupper())
        for k, (kind, (label, mhz, ppm)) in enumerate(
            zip(kinds, NUCLEI[-len(kinds) :], strict=True)
        )
        for domain in ["time" if kind in "tT" else "frequency"]
    )
    shape = [axis.size * (1 + axis.is_complex) for axis in axes]
    data = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    return Dataset(data.view(np.complex64) if axes[-1].is_complex else data, axes)


def assert_same(found, wanted):
    np.testing.assert_array_equal(found.data, wanted.data)
    for ours, theirs in zip(found.axes, wanted.axes, strict=True):
        for field in ("size", "label", "domain", "is_complex", "delay"):
            assert getattr(ours, field) == getattr(theirs, field)
        np.testing.assert_allclose(ours.ppm(), theirs.ppm(), atol=1e-4)


KINDS = ["T", "f", "TT", "Tf", "TF", "ff", "tT", "TTT", "TTf", "Ttf", "fff", "TTTT", "TTTf", "ffff"]


@pytest.mark.parametrize("kinds", KINDS)
def test_nmrglue_reads_what_we_write(tmp_path, kinds):
    wanted = dataset(kinds)
    write_pipe(tmp_path / "a", wanted)
    dic, data = ng.pipe.read(str(tmp_path / "a"))
    np.testing.assert_array_equal(data, wanted.data)
    for k, axis in enumerate(wanted.axes):
        assert ng.pipe.guess_udic(dic, data)[k]["label"] == axis.label
        if axis.domain == "frequency":
            np.testing.assert_allclose(ng.pipe.make_uc(dic, data, k).ppm_scale(), axis.ppm(), 1e-5)
    assert_same(read_pipe(tmp_path / "a"), wanted)


@pytest.mark.parametrize("kinds", ["TT", "Tf", "ff"])
def test_nmrglue_transposes_read_the_same(tmp_path, kinds):
    wanted = dataset(kinds)
    write_pipe(tmp_path / "a", wanted)
    dic, data = ng.pipe_proc.tp(*ng.pipe.read(str(tmp_path / "a")), hyper=kinds == "TT")
    ng.pipe.write(str(tmp_path / "b"), dic, data)
    turned = open_pipe(tmp_path / "b")
    assert_same(turned.dataset, wanted)
    write_pipe(tmp_path / "c", turned.dataset, turned.header)
    np.testing.assert_array_equal(ng.pipe.read(str(tmp_path / "c"))[1], data)


@pytest.mark.parametrize("order", list(itertools.permutations((2, 1, 3))))
@pytest.mark.parametrize("name", ["a", "a%03d"])
def test_every_order_of_dimensions(tmp_path, order, name):
    wanted = dataset("TTf")
    words = make_header(wanted.axes).words
    words[DIMORDER : DIMORDER + 3], words[TRANSPOSED] = order, order[0] != 2
    write_pipe(tmp_path / name, wanted, Header(words))
    assert_same(read_pipe(tmp_path / name), wanted)
    theirs = ng.pipe.read(str(tmp_path / name))[1]
    if np.iscomplexobj(theirs):
        theirs = theirs.view(np.float32)
    np.testing.assert_array_equal(
        theirs, wanted.data.transpose([(3, 1, 2).index(n) for n in order[::-1]])
    )


@pytest.mark.parametrize("name", ["a%03d", "a%02d_%03d"])
def test_4d_series(tmp_path, name):
    wanted = dataset("TTTf")
    write_pipe(tmp_path / name, wanted)
    np.testing.assert_array_equal(ng.pipe.read(str(tmp_path / name))[1], wanted.data)
    assert_same(read_pipe(tmp_path / name), wanted)


def test_the_other_byte_order(tmp_path):
    write_pipe(tmp_path / "a", dataset("Tf"))
    raw = (tmp_path / "a").read_bytes()
    swapped = np.frombuffer(raw, "u4").byteswap().tobytes()
    (tmp_path / "b").write_bytes(swapped[:64] + raw[64:96] + swapped[96:])  # labels are text
    assert_same(read_pipe(tmp_path / "b"), dataset("Tf"))


def test_large_files_are_mapped_read_only(tmp_path, monkeypatch):
    monkeypatch.setattr(mapped, "MAP_BYTES", 0)
    write_pipe(tmp_path / "a", dataset("TTf"))
    found = read_pipe(tmp_path / "a")
    assert not found.data.flags.writeable
    assert_same(found, dataset("TTf"))


def test_a_broken_series_is_refused(tmp_path):
    write_pipe(tmp_path / "a%03d", dataset("TTf"))
    with pytest.raises(ModernError, match="one plane of 6"):
        read_pipe(tmp_path / "a001")
    (tmp_path / "a005").unlink()
    with pytest.raises(ModernError, match=r"a005.*6 files"):
        read_pipe(tmp_path / "a%03d")


def test_damaged_headers_give_data_or_one_line(tmp_path):
    write_pipe(tmp_path / "a", dataset("TTf"))
    clean = np.fromfile(tmp_path / "a", np.float32)
    live = np.r_[np.flatnonzero(clean[:512]), 51, 55, 106, 475, 476]
    odd = [0, 1, 2, 3, 4, -1, 0.5, 2**24, 1e9, 3e38, np.inf, -np.inf, np.nan]
    rng, refused = np.random.default_rng(1), 0
    tracemalloc.start()
    for _ in range(1000):
        words = clean.copy()
        words[rng.choice(live, 2)] = rng.choice(odd, 2)
        cut = rng.integers(words.nbytes) if rng.random() < 0.1 else None
        (tmp_path / "b").write_bytes(words.tobytes()[:cut])
        try:
            found = open_pipe(tmp_path / "b")
        except ModernError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            assert found.dataset.data.nbytes == (tmp_path / "b").stat().st_size - 2048
            assert len(found.header.signs) == found.dataset.data.ndim
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 100 < refused < 900
    assert peak < 2**24


def test_files_that_nmrpipe_wrote(shared, tmp_path):
    folder = shared / "data/nmrpipe/format-samples"
    files = sorted(path for path in folder.glob("nmrpipe_*") if path.is_file())
    assert len(files) == 11
    for path in files:
        source = open_pipe(path)
        write_pipe(tmp_path / "a", source.dataset, source.header)
        assert (tmp_path / "a").read_bytes()[2048:] == path.read_bytes()[2048:]
        plain = str(path).replace("_tp", "")
        np.testing.assert_array_equal(source.dataset.data, ng.pipe.read(plain)[1])
    for series, stream in [
        ("nmrpipe_3d_time.dir/nmrpipe_3d_time_%03d.fid", "nmrpipe_3d_time.fid"),
        ("nmrpipe_4d_time_1.dir/nmrpipe_4d_time_%03d.fid", "nmrpipe_4d_time.fid"),
        ("nmrpipe_4d_freq_2.dir/nmrpipe_4d_freq_%03d_%03d.ft4", "nmrpipe_4d_freq.ft4"),
    ]:
        assert_same(read_pipe(folder / series), read_pipe(folder / stream))
    for path in (folder / "truncated-headers").iterdir():
        assert Header.parse(path.read_bytes(), "f").axes[-1].label == "1H"
        with pytest.raises(ModernError, match="truncated"):
            read_pipe(path)


def test_the_standard_spectrum_is_nmrpipes(shared):
    """Against the .ft2 that NMRPipe made of the same FID, with `FT -neg` and the same window."""
    dic, data = ng.pipe.read(str(shared / "data/nmrpipe/acbp/test.fid"))
    dic, data = ng.pipe_proc.sp(dic, data, off=0.5, end=0.98, pow=2, c=0.5)
    dic, data = ng.pipe_proc.ft(*ng.pipe_proc.zf(dic, data))
    rows = ng.pipe_proc.ps(dic, data, p0=208.3)[1].real
    rows[1::2] *= -1
    theirs = read_pipe(shared / "data/nmrpipe/acbp/test.ft2")
    amides = np.s_[:, theirs.axes[1].ppm() > 6]
    assert np.corrcoef(spectrum(rows, 0)[amides].ravel(), theirs.data[amides].ravel())[0, 1] > 0.995
    axes = spectrum_axes(read_pipe(shared / "data/nmrpipe/acbp/test.fid").axes)
    np.testing.assert_allclose(axes[0].ppm(), theirs.axes[0].ppm(), atol=1e-4)


def test_a_half_dwell_spectrum_with_alternating_signs_is_nmrpipes(shared):
    """NMRPipe's was made with linear prediction, so its lines are narrower than ours."""
    source = open_pipe(shared / "data/nmrpipe/ubq-sofast/test.fid")
    theirs = read_pipe(shared / "data/nmrpipe/ubq-sofast/test.ft2")
    lines = ng.proc_base.sp(source.dataset.data, off=0.5, end=0.98, pow=2)
    lines = ng.proc_base.fft_positive(ng.proc_base.zf_size(lines, 2048))
    rows = ng.proc_base.ps(lines, p0=56, p1=-173 - 360 * source.header.group_delay).real
    convention = Convention(*source.header.signs[0], turn=180)
    ours = spectrum(correct_rows(rows[:, 340:908], [convention]), 0.5, fill=4)
    match = [np.corrcoef(np.roll(ours, k, 0).flat, theirs.data.flat)[0, 1] for k in (-1, 0, 1)]
    assert match[1] == max(match) > 0.85
    axis = spectrum_axes(source.dataset.axes, 4)[0]
    np.testing.assert_allclose(axis.ppm(), theirs.axes[0].ppm(), atol=1e-4)
