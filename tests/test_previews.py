"""A preview of other phases or another sense is what the run with those flags then gives."""

import numpy as np
import pytest
import spectrometer

import modern
from modern.choices.flags import with_flags
from modern.workflows.carrying import carried_offsets, carried_shifts
from modern.workflows.previews import preview

pytestmark = pytest.mark.filterwarnings("ignore::modern.errors.ModernWarning")


def run(folder, p0, p1, **more):
    return modern.process(folder, p0=p0, p1=p1, threads=1, **more)


def worst(first, flags, applied, box=None):
    """The largest difference between the two, over the tallest peak."""
    box = box or (slice(None),) * applied.data.ndim
    shown = preview(first.spectrum, first.description, with_flags(None, flags.items()), box)
    return np.abs(shown - applied.data[box]).max() / np.abs(applied.data).max()


@pytest.fixture(scope="module")
def half_dwell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("previews") / "1"
    spectrometer.bruker(folder, spectrometer.peaks(2), ["states"], [24], delay=0.5)
    return folder, {"p0": {"x": -50, "y": -90}, "p1": {"x": 0, "y": 180}}


@pytest.mark.parametrize(
    ("wrong", "tolerance"),
    [
        ({"p0": {"y": -30}}, 1e-3),
        ({"p0": {"y": -10}, "p1": {"y": 75}}, 1e-3),
        ({"p0": {"y": 0}, "p1": {"y": 0}}, 0.02),
        ({"p0": {"y": -30}, "mirror": {"y": True}}, 1e-3),
        ({"p0": {"y": 20}, "mode": {"y": "states-tppi"}}, 1e-3),
        ({"p0": {"x": -30, "y": -60}, "p1": {"x": 20}}, 0.02),
    ],
)
def test_half_a_dwell(half_dwell, wrong, tolerance):
    folder, right = half_dwell
    first = run(folder, **wrong | {key: right[key] | wrong.get(key, {}) for key in right})
    flags = right | {"mirror": {"y": False}, "mode": {"y": "states"}}
    assert worst(first, flags, run(folder, **flags)) < tolerance


def test_a_mirrored_axis_is_phased_as_it_is_shown(half_dwell):
    folder, right = half_dwell
    first = run(folder, right["p0"] | {"y": -20}, right["p1"], mirror={"y": True})
    assert worst(first, right, run(folder, **right, mirror={"y": True})) < 1e-3


def test_3d_in_any_plane_and_as_a_whole(tmp_path):
    spectrometer.bruker(tmp_path / "1", spectrometer.peaks(3), ["states"] * 2, [12, 10])
    right = {"p0": {"x": -50, "y": 0, "z": 0}, "p1": dict.fromkeys("xyz", 0)}
    applied = run(tmp_path / "1", **right, ppm="all")
    first = run(tmp_path / "1", {"x": -40, "y": 20, "z": -40}, right["p1"], ppm="all")
    top = np.unravel_index(applied.data.argmax(), applied.data.shape)
    assert np.abs(first.data - applied.data).max() > 0.25 * applied.data.max()
    for hidden in (0, 1, 2, None):
        box = tuple(slice(at, at + 1) if k == hidden else slice(None) for k, at in enumerate(top))
        assert worst(first, right, applied, box) < 0.03


def test_a_list_follows_its_signals_or_keeps_its_true_shifts(half_dwell):
    folder, right = half_dwell
    true, good = spectrometer.peaks(2)[:, :2], run(folder, **right)
    mirrored = run(folder, **right, mirror={"y": True})
    moved = run(folder, **right, carrier={"y": 120})

    def carried(ppm, before, after):
        runs = before.description, after.description
        return carried_shifts(ppm, "xy", *runs, after.spectrum, after.noise)

    seen = true * [1, -1] + [0, 2 * 118]
    assert np.allclose(carried(seen, mirrored, good), true, atol=1e-3)
    assert np.array_equal(carried(true, mirrored, good), true)
    assert np.allclose(carried(true, good, moved), np.add(true, [0, 2]), atol=1e-3)
    offsets = carried_offsets([0.1, 0.5], good.description, moved.description)
    assert np.allclose(offsets, [0.1, -1.5], atol=1e-3)
