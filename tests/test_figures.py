"""Figures of spectra whose peaks lie at known shifts."""

import io
import itertools
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from PIL import Image

import modern
from modern.cli import main
from modern.io.spectra import write_spectrum
from modern.reports.contours import spectrum_figure, spectrum_png
from modern.types import Axis, Dataset


def axis(label, mhz, centre, ppm, size):
    return Axis(size, ppm * mhz, mhz, centre, label, "frequency", False)


H, N, C = axis("1H", 600, 8, 4, 256), axis("15N", 60.8, 118, 32, 128), axis("13C", 151, 55, 32, 64)


def spectrum(axes, *peaks, width=1.3):
    """Gaussian peaks: each has its shifts, x first, and then its height."""
    grids = np.meshgrid(*(a.ppm() for a in axes), indexing="ij", sparse=True)
    data = np.random.default_rng(0).normal(0, 1e-3, [a.size for a in axes])
    for *shifts, height in peaks:
        each = zip(grids, shifts[::-1], axes, strict=True)
        data += height * np.exp(-sum(((g - s) / a.step / width) ** 2 for g, s, a in each) / 2)
    return Dataset(data.astype("f4"), tuple(axes))


def rings(panel):
    """The centres of the lowest contours, by their colour."""
    found = {}
    for contours in (c for c in panel.collections if isinstance(c, ContourSet)):
        centres = [(ring.min(0) + ring.max(0)) / 2 for ring in contours.allsegs[0]]
        found[to_hex(contours.get_edgecolor()[0])] = np.array(sorted(map(tuple, centres)))
    return found


def drawn(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return canvas.get_renderer()


FREE, BOUND = spectrum((N, H), (9, 110, 1), (7, 125, -1)), spectrum((N, H), (8.5, 112, 50))


def test_an_overlay_has_each_spectrum_at_its_shifts_in_its_colour():
    turned = Dataset(BOUND.data.T, BOUND.axes[::-1])
    figure = modern.plot([FREE, turned], colors="blue/red,green", legend=["_free", "$5 bound"])
    found, (panel,) = rings(figure.axes[0]), figure.axes
    for color, at in {"#0000ff": (9, 110), "#ff0000": (7, 125), "#008000": (8.5, 112)}.items():
        np.testing.assert_allclose(found[color], [at], atol=0.02)
    assert [t.get_text() for t in panel.get_legend().get_texts()] == ["_free", "$5 bound"]
    assert panel.xaxis_inverted() and panel.yaxis_inverted()
    same = modern.plot([BOUND, FREE], same_scale=True, level="10%", colors=["green", "blue"])
    assert list(rings(same.axes[0])) == ["#008000"]


def test_the_callers_axes_are_used_and_the_rest_is_left_alone():
    figure = Figure((5, 3))
    left, right = figure.subplots(1, 2)
    assert modern.plot(FREE, ax=right, ppm={"x": (6.5, 9.5), "y": (105, 130)}) is figure
    assert (right.get_xlim(), right.get_ylim()) == ((9.5, 6.5), (130, 105))
    assert not left.has_data() and figure.axes == [left, right] and not figure.get_suptitle()


def test_labels_keep_apart_and_inside_and_each_leads_to_its_peak():
    points = np.random.default_rng(1).normal((8.2, 120), (0.45, 4), (110, 2))
    named = {f"A{k}N-H": at for k, at in enumerate(points, 1)}
    figure = modern.plot(spectrum((N, H), *[(*p, 1) for p in points]), peaks=named)
    drawn(figure)
    figure.set_size_inches(12 / 2.54, 10 / 2.54)  # they find their places again
    renderer, (panel,) = drawn(figure), figure.axes
    assert [text.get_text() for text in panel.texts if text.get_visible()][-1] == "A110"
    boxes = [text.get_window_extent(renderer) for text in panel.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(panel.bbox.contains(*b.min) and panel.bbox.contains(*b.max) for b in boxes)
    leaders = {tuple(s[0].round(6)): s[1] for s in panel.collections[-1].get_segments()}
    for box, peak in zip(boxes, points, strict=True):
        tip = panel.transData.transform(leaders.get(tuple(peak.round(6)), peak))
        assert box.padded(5 * figure.dpi / 72).contains(*tip)


def test_labels_without_room_are_left_out_with_a_warning(tmp_path):
    named = {f"peak {k}": (9, 110) for k in range(150)}
    with pytest.warns(modern.ModernWarning, match="of 150 labels found no room"):
        modern.plot(FREE, tmp_path / "a.svg", peaks=named, figure_size=5)


def test_1d_spectra_are_stacked_and_labelled_in_order():
    line = spectrum((H,), (8.0, 1), (8.06, 0.5), (7.0, 2))
    named = {"a": 8.06, "b": 8.0, "c": 7.0}
    figure = modern.plot([line, line], stack=True, peaks=named, figure_size="6x5cm")
    renderer, (panel,) = drawn(figure), figure.axes
    (x, lower), (_, upper) = (one.get_xydata().T for one in panel.lines)
    assert x[lower.argmax()] == pytest.approx(7, abs=0.01) and upper.min() > lower.max()
    a, b, c = (text.get_window_extent(renderer) for text in panel.texts)
    assert a.x1 <= b.x0 and b.x1 <= c.x0


def test_traces_are_projections_or_the_1d_spectrum_of_that_nucleus():
    proton = spectrum((axis("H1", 600, 5, 14, 4096),), (8.8, 1), (2, 100))
    figure = modern.plot(BOUND, traces=proton, ppm={"x": (8, 9)})
    left, top = (one.lines[0].get_xydata() for one in figure.axes[0].child_axes)
    assert top[top[:, 1].argmax()] == pytest.approx((8.8, 1), abs=0.005)
    assert left[left[:, 0].argmin()] == pytest.approx((-1, 112), abs=0.01)


HNCA = [(9, 110, 50, 1), (9, 110, 60, 0.4), (7, 125, 45, 1)]


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_a_plane_and_strips_hold_the_peaks_at_their_shifts(order):
    whole = spectrum((C, N, H), *HNCA)
    cube = Dataset(whole.data.transpose(order), tuple(whole.axes[k] for k in order))
    (panel,) = modern.plot(cube, at="15N=125.1").axes
    np.testing.assert_allclose(rings(panel)["#1f4e9c"], [(7, 45)], atol=0.02)
    assert panel.get_title() == "¹⁵N 125.00 ppm"
    roots = {"G1": (7, 125), "A2": (9, 110), "K3": (8, 118)}
    first, second = modern.plot(cube, strips=roots, only="G1:A2").axes[0].child_axes
    assert (first.get_title(), first.get_ylabel()) == ("G1", "¹³C (ppm)")
    assert first.get_ylim() == second.get_ylim() and second.get_xlim() == pytest.approx((9.1, 8.9))
    found = rings(second)["#1f4e9c"]
    np.testing.assert_allclose(found[found[:, 1].argsort()], [(9, 50), (9, 60)], atol=0.02)


@pytest.mark.parametrize("slope", [1, -1, 0])
def test_a_j_spectrum_is_upright_and_in_hertz_however_it_was_stored(slope):
    x, y = axis("1H", 500, 3, 1, 1024), axis("1H", 500, 4.7, 0.1, 64)
    lines = [(3.2 + slope * j / 500, 4.7 + j / 500, 1) for j in (-12, -4, 4, 12)]
    data = spectrum((y, x), *lines, (2.8, 4.7, 5))
    figure = modern.plot(data, tilt=True, level=0.03, peaks={"a": lines[0][:2]})
    (panel,) = figure.axes
    found = rings(panel)["#1f4e9c"][1:]
    assert found[:, 0] == pytest.approx([3.2] * 4, abs=0.001)
    assert sorted(found[:, 1]) == pytest.approx([-12, -4, 4, 12], abs=0.2)
    assert panel.texts[0].get_position() == pytest.approx((3.2, -12), abs=1e-3)
    assert panel.get_ylabel() == "J (Hz)"


def test_homonuclear_axes_are_equal_and_others_are_not():
    cosy = spectrum((H, H), (9, 9, 1), (7, 7, 1), (9.5, 7, 0.5))
    figure = modern.plot(cosy, figure_size=(12, 7))
    drawn(figure)
    (panel,) = figure.axes
    assert panel.get_xlim() == panel.get_ylim()
    assert panel.bbox.width == pytest.approx(panel.bbox.height)
    for other in (modern.plot(cosy, equal=False), modern.plot(FREE)):
        assert other.axes[0].get_aspect() == "auto"


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = {"a.ft2": FREE, "b.ucsf": BOUND, "c.ft2": spectrum((C, H)), "d.ft3": spectrum((C, N, H))}
    for name, one in made.items():
        write_spectrum(tmp_path / name, one)
    (tmp_path / "a.list").write_text("Assignment w1 w2\n\nG10N-H 110 9\n?-? 125 7\n")
    return tmp_path


def test_files_have_their_size_in_centimetres_and_text_that_is_text(files):
    words = ["plot", "a.ft2", "b.ucsf", "--peaks", "a.list", "--figure-size", "8.5x7", "-o"]
    assert [main([*words, f"f.{kind}"]) for kind in ("svg", "pdf", "png")] == [0, 0, 0]
    root = ElementTree.parse("f.svg").getroot()
    assert float(root.get("width").removesuffix("pt")) == pytest.approx(8.5 / 2.54 * 72)
    texts = {text.text for text in root.iter("{http://www.w3.org/2000/svg}text")}
    assert texts >= {"G10", "¹⁵N (ppm)", "a.ft2", "b.ucsf"} and "2" not in texts
    pdf = (files / "f.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 240.94" in pdf
    assert Image.open("f.png").size == pytest.approx((8.5 / 2.54 * 600, 7 / 2.54 * 600), abs=1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.ft2 c.ft2", "is a spectrum of 1H, 13C"),
        ("a.ft2 d.ft3", "is 3D"),
        ("a.ft2 b.ucsf --colors red", "1 value(s) for 2"),
        ("a.ft2 --colors reed", "is no colour"),
        ("a.ft2 --figure-size 850x700", "from 2 to 200"),
        ("a.ft2 --figure-size 200 --dpi 2400", "pixels"),
        ("a.ft2 --tilt", "no 2D J spectrum"),
        ("a.ft2 --font Nonesuch", "not installed"),
        ("a.ft2 --strips a.list", "no 3D spectrum"),
        ("a.ft2 --peaks a.list --only G11", "no peak 'G11'"),
        ("a.ft2 --traces c.ft2", "fits no free axis"),
        ("d.ft3 --at 15N=20", "Correct --at"),
        ("d.ft3 --at 31P=20", "name one dimension"),
        ("d.ft3 --plane 65", "1 to 64"),
    ],
)
def test_what_cannot_be_drawn_is_refused(files, capsys, words, cause):
    assert main(["plot", *words.split(), "-o", "f.png"]) == 1
    assert cause in capsys.readouterr().err and not (files / "f.png").exists()


def test_the_quick_png_has_its_peaks_where_matplotlib_has_them():
    data = spectrum((N, H), (9, 110, 1), (7, 125, 1), (8.6, 120, -1))
    pixels = np.asarray(Image.open(io.BytesIO(spectrum_png(data))), int)
    is_black = pixels.sum(-1) == 0
    rows, columns = (np.flatnonzero(is_black.sum(k) > 400) for k in (1, 0))
    y, x = np.nonzero(pixels[..., 0] - pixels[..., 2] > 50)
    (panel,) = spectrum_figure(data).axes
    expected = panel.transLimits.transform((8.6, 120))
    found = (x.mean() - columns[0]) / np.ptp(columns), (rows[-1] - y.mean()) / np.ptp(rows)
    assert found == pytest.approx(expected, abs=0.003)


def test_the_usual_plot_does_not_start_matplotlib(tmp_path):
    code = (
        "import sys; from modern.cli import main; main(['example', 'raw', '-q']);"
        "main(['process', 'raw', '-o', 'a.ft2', '--plot', 'a.png', '-q']);"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert Image.open(tmp_path / "a.png").size == (975, 728)


def test_integrals_stand_below_their_regions(tmp_path):
    (tmp_path / "a.csv").write_text("from_ppm;to_ppm;relative\n8,1;7,9;1\n7,1;6,9;2,004\n")
    figure = modern.plot(spectrum((H,), (8, 1), (7, 2)), integrals=tmp_path / "a.csv")
    drawn(figure)
    found = {text.get_text(): text.get_position() for text in figure.axes[0].texts}
    assert [found["1.00"][0], found["2.00"][0]] == pytest.approx([8, 7])
    assert found["1.00"][1] < 0


def test_the_planes_of_a_series_keep_their_ratio():
    line = spectrum((H,), (8, 1)).data
    series = Dataset(np.stack([-0.25 * line, line]), (Axis.series(2), H))
    weak, strong = (one.get_ydata() for one in modern.plot(series, overlay=True).axes[0].lines)
    assert (weak.min(), strong.max()) == pytest.approx((-0.25, 1))
