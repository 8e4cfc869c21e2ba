"""A doublet has the volume of a singlet of as many protons, in a list that nobody gave."""

import numpy as np
import pytest
import spectrometer as lab

import modern

CHANNELS = [("1H", 600.0, 4.0, 3000.0), ("13C", 150.9, 60.0, 6000.0)]
COUPLINGS = np.array([0, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14.0])  # Hz


@pytest.mark.parametrize("width", [4.0, 8.0])
def test_volumes_do_not_depend_on_the_coupling(width, tmp_path):
    rng = np.random.default_rng(0)
    x, y = np.linspace(-1100, 1100, len(COUPLINGS)), rng.uniform(-2400, 2400, len(COUPLINGS))
    direct, indirect = np.arange(512) / 3000, np.arange(32)[:, None] / 6000
    lines = np.exp(np.outer(2j * np.pi * x - np.pi * width, direct))
    lines *= np.cos(np.pi * np.outer(COUPLINGS, direct))
    evolved = np.exp((2j * np.pi * y - 20) * indirect)
    fids = np.stack([evolved.real, evolved.imag], 1).reshape(64, -1) @ lines
    fids += rng.normal(0, 0.5, (64, 1024)).view(complex)
    layout = CHANNELS, ["states"], [32], None, [0], "<i4", {"GRPDLY": 0}
    folder = lab.bruker_folder(tmp_path / "1", fids, *layout)
    phases = dict.fromkeys("xy", 0)
    found = modern.process(folder, p0=phases, p1=phases).peaks()
    assert len(found) == len(COUPLINGS)
    volumes = found.volumes[np.argsort(found.ppm[:, -1])]
    np.testing.assert_allclose(volumes / volumes[0], 1, atol=0.06)
