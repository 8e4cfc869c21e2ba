import numpy as np
import pytest

from modern.processing.echo import echo_ramp, from_echo, to_echo
from modern.processing.indirect import IndirectTransform, error_bars
from modern.processing.transform import spectrum, standard_spectra
from modern.sampling import layout
from modern.synthetic.signals import hypercomplex
from modern.types import Axis


@pytest.mark.parametrize("delay", [(0,), (0.5,), (0, 0.5), (0.5, 0, 0)])
def test_the_echo_of_a_line_is_a_product_of_lorentzians(delay):
    lines, expected = [], np.ones(())
    for first, frequency in zip(delay, (0.11, -0.3, 0.27), strict=False):
        lines.append(np.exp((2j * np.pi * frequency - 0.9) * (np.arange(16) + first))[None])
        rate = 2j * np.pi * (frequency - np.fft.fftfreq(32)) - 0.9
        series = 2 * np.exp(first * rate) / (1 - np.exp(rate))
        expected = np.multiply.outer(expected, series.real - (first == 0))
    fids = hypercomplex(np.ones((1, 1)), lines)
    echo = to_echo(fids, delay)
    found = np.fft.fftn(echo[0]) * echo_ramp(delay, echo.shape[1:])
    np.testing.assert_allclose(found, expected, atol=1e-4)
    np.testing.assert_allclose(from_echo(echo, delay, fids.shape[1:-1]), fids, atol=1e-6)


@pytest.mark.parametrize("delay", [(0.5,), (0, 0), (0, 0, 0)])
def test_error_bars_lie_on_the_points_of_the_standard_spectrum(delay):
    grid = (6, 5, 4)[: len(delay)]
    fids = np.random.default_rng(0).normal(size=(3, *grid, 2 ** len(grid)))
    axes = [Axis(n, 1.0, 1.0, 0.0) for n in grid]
    each = zip(axes, delay, strict=True)
    steps = [
        IndirectTransform("y", a, "cos2", 2 * a.size, 360 * d, None, False, 1) for a, d in each
    ]
    ours = error_bars(standard_spectra(fids, delay, tuple(2 * n for n in grid)), steps).T
    np.testing.assert_allclose(abs(ours), abs(spectrum(layout.to_rows(fids), delay)), atol=1e-4)
