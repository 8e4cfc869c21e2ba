"""The C kernels against the NumPy definition of the default model, and the network's worth.

The kernels round the hidden maps to steps of 1/512, four times in a round and by up to half a step
each time. The 3D network's output layer sums them with weights whose magnitudes add up to about 2,
so an output is off by up to 4 steps. That is the tolerance of log γ, and of μ, which is made from
γ. log σ² takes half of an output's average over the frequencies, in which the roundings mostly
cancel. Each round adds as much again. Without a network, there is only the rounding of single
precision. The 2D network, whose weights are larger, is held to the same result and error bars.
"""

from dataclasses import replace

import numpy as np
import pytest
import rounds
from conditions import CONDITIONS
from rounds import COLUMNS, apart, log_apart

from modern import Problem, reconstruct
from modern.engine.workers import Workers
from modern.inference.bayes import methods, model, reference, sweep
from modern.inference.bayes.model import resample
from modern.inference.bayes.rows import FineGrid
from modern.inference.bayes.systems import Prior, Systems
from modern.inference.checkpoint import find_checkpoint, save_checkpoint
from modern.processing.noise import noise_gains

STEP, SINGLE = 1 / 512, 1e-4
EACH_ROUND = {
    "learned": {"variance": 4 * STEP, "mean": 4 * STEP, "noise": STEP / 4},
    "classical": {"variance": SINGLE, "mean": 0, "noise": SINGLE / 10},
}
# The last solve is exact, and the data hold its result far more tightly than its prior.
FIDS = {"learned": STEP / 4, "classical": SINGLE / 10}
ERROR_VARIANCE = 5 * STEP

STRIPS = {  # the grid, the first points, and the groups of columns in turn
    "2D": ((21,), (0,), [1]),
    "2D, whole tiles": ((32,), (0,), [1]),
    "2D, half a dwell": ((21,), (0.5,), [1]),
    "2D, split": ((40,), (0.5,), [2, 2, 1, 3]),
    "3D": ((5, 7), (0, 0), [1]),
    "3D, half a dwell, split": ((5, 7), (0.5, 0.5), [3]),
    "3D, mixed": ((7, 4), (0, 0.5), [1, 1, 2]),
    "4D": ((3, 4, 3), (0, 0, 0), [1]),
    "4D, mixed, split": ((4, 3, 3), (0.5, 0, 0.5), [2, 2, 1]),
}


@pytest.fixture(autouse=True)
def few_columns_a_task(monkeypatch):
    monkeypatch.setattr(sweep, "in_batches", lambda _, shape: 3 if len(shape) == 1 else 1)


@pytest.mark.parametrize("rule", EACH_ROUND)
@pytest.mark.parametrize("name", STRIPS)
def test_every_round_of_the_kernels_is_the_numpy_round(name, rule, builds, monkeypatch):
    grid, delay, pattern = STRIPS[name]
    x, groups = rounds.columns(grid, delay), np.resize(pattern, COLUMNS)
    learned = find_checkpoint(None, "bayesnet", 2).weights  # which serve any number of dimensions
    weights = learned if rule == "learned" else model.classical_weights(4)
    true, limit = rounds.expected(x, weights, groups), EACH_ROUND[rule]
    monkeypatch.setattr(Systems, "groups", lambda *_: groups)
    systems = Systems(x.samples, x.schedule, FineGrid(model.fine_grid(grid), delay), x.decay)

    def run(workers):
        strip, seen = sweep.Strip(systems, workers, model.channels_of(weights), 1), []

        def keep(_):
            seen.append([strip.variance.copy(), strip.mean.copy(), strip.noise.copy()])

        strip.run(weights, keep)
        return strip, seen

    for build in builds:
        with Workers(2) as workers:
            strip, seen = run(workers)
        for r, ((variance, mean, noise), state) in enumerate(
            zip(seen, true.states, strict=True), 1
        ):
            scale = np.abs(state.mean) + np.sqrt(state.variance[:, : model.ABSORPTIVE])
            assert log_apart(variance, state.variance) <= r * limit["variance"], (build, r)
            assert np.abs((mean - state.mean) / scale).max() <= r * limit["mean"], (build, r)
            assert log_apart(noise, state.noise) <= r * limit["noise"], (build, r)
        assert apart(strip.fids, true.fids) <= FIDS[rule], build
        if rule == "learned":
            assert log_apart(strip.errors, true.variance) <= ERROR_VARIANCE, build


@pytest.mark.parametrize(("size", "delay"), [(6, 0), (25, 0.5), (90, 0), (140, 0.5)])
def test_columns_side_by_side_get_the_exact_solve_whatever_their_company(size, delay, builds):
    """Some are too strong for single precision, and the last batch is not full."""
    x, rng = rounds.columns((size,), (delay,)), np.random.default_rng(0)
    state, w = reference.start(x, 0), model.round_weights(model.classical_weights(1), 0)
    variance = state.variance * rng.lognormal(0, 1, state.variance.shape) / x.power * 100
    variance[3::7] *= 1e5
    state = replace(state, variance=variance, noise=rng.uniform(1, 2, state.noise.shape))
    true = reference.complete(x, w, reference.solve(x, state, w, np.ones(COLUMNS, int)))

    def completed(part):
        fine, count = FineGrid(model.fine_grid((size,)), x.delay), len(x.samples[part])
        given = variance[part].astype("f4"), np.arange(count), state.noise[part, 0, 0].astype("f4")
        systems = Systems(x.samples[part], x.schedule, fine, x.decay)
        return systems.posterior_mean(Prior(*given, np.zeros(count)), w, Workers(1))

    for build in builds:
        found = completed(slice(None))
        assert max(map(apart, found, true)) < SINGLE, build
        assert np.array_equal(completed(slice(5, 11)), found[5:11]), build


@pytest.mark.parametrize(("grid", "depth"), [((21,), 0), ((21,), 90), ((5, 7), 0)])
def test_the_method_gives_the_numpy_result_and_error_bars(grid, depth, builds, monkeypatch):
    x, weights = rounds.columns(grid, (0,) * len(grid)), rounds.shipped(grid)
    # One channel dives beyond the range of the kernels' finest steps, and comes up again.
    weights["enter_column"][0, 0, 0] -= depth
    weights["layers_bias"][0, -1, 0] += 2 * depth
    true = rounds.expected(x, weights, np.ones(COLUMNS, int))
    # The bars add the noise of the measured points, and have a floor.
    sampled, gaps = noise_gains(x.schedule, x.delay)
    noise = true.states[-1].noise.ravel()
    bars = resample(true.variance, tuple(2 * n for n in grid)).T + sampled * noise
    bars = np.maximum(bars, (sampled + gaps) ** 2 / sampled * np.minimum(noise, 1)).T
    assert 0.2 < np.median(noise) < 5

    monkeypatch.setattr(methods, "worth_solving", lambda *_: np.arange(COLUMNS))
    problem = Problem(x.schedule, x.delay, np.ones(COLUMNS))
    survey = methods.Settings(weights, 1.0, x.decay)
    for build in builds:
        with Workers(2) as workers:
            found = methods.BayesNet().estimate(x.samples, problem, survey, workers, True)
        assert apart(found.fids, true.fids) <= FIDS["learned"], build
        assert apart(found.deviation**2, bars) <= ERROR_VARIANCE, build


GUARDED = {  # conditions, and the most that the mean error may be of that of `bayes`
    1: (["128 points, 20%", "16 points, 50%", "constant time", "broad lines"], 0.9),
    2: (["3D, 32 × 20, 6%", "3D, constant time, both signs", "3D, 1000:1"], 0.6),
}


def error_over_that_of_bayes(dimensions, **options):
    ratios = []
    for name in GUARDED[dimensions][0]:
        condition = CONDITIONS[name]
        if dimensions == 2:
            condition = replace(condition, columns=12, peaks=8)
        clean, noisy, schedule = condition.simulate()
        learned, plain = (
            condition.error(
                clean, reconstruct(noisy, schedule, first_point=condition.delay, **given).data
            )
            for given in ({"method": "bayesnet", "options": options}, {"method": "bayes"})
        )
        ratios.append(learned / plain)
    return np.exp(np.log(ratios).mean())


@pytest.mark.filterwarnings("ignore::modern.ModernWarning")
@pytest.mark.parametrize("dimensions", GUARDED)
def test_the_network_clearly_beats_the_solver_without_it(dimensions):
    assert error_over_that_of_bayes(dimensions) < GUARDED[dimensions][1]


@pytest.mark.filterwarnings("ignore::modern.ModernWarning")
@pytest.mark.parametrize("dimensions", GUARDED)
def test_a_network_whose_output_is_zero_would_not_pass(dimensions, tmp_path):
    checkpoint, path = find_checkpoint(None, "bayesnet", dimensions), tmp_path / "mute.npz"
    for name in ("leave", "leave_bias"):
        checkpoint.weights[name] = 0 * checkpoint.weights[name]
    save_checkpoint(path, checkpoint)
    assert error_over_that_of_bayes(dimensions, weights=str(path)) > 1.1 * GUARDED[dimensions][1]
