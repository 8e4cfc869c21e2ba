"""The TensorFlow graphs against NumPy and the kernels, and real training runs."""

import json
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import rounds
from conditions import PLAIN, zero_filled

import modern
from modern import Problem, reconstruct
from modern.engine.job import Job
from modern.engine.workers import Workers
from modern.inference.checkpoint import find_checkpoint, load_checkpoint
from modern.inference.echo.frame import EchoFrame
from modern.processing.transform import window_power
from modern.registry import make_method
from modern.sampling import layout
from modern.synthetic.examples import Generated
from modern.synthetic.recipe import Recipe, Signals, Training

tf = pytest.importorskip("tensorflow")

from modern.training import bayes_dense, bayes_unrolled, bayesnet, loop  # noqa: E402
from modern.training.bayes_width import with_channels  # noqa: E402
from modern.training.network import make_network  # noqa: E402

pytestmark = pytest.mark.usefixtures("eagerly")


def small(network, grid, blocks, columns=5, **plan):
    signals = Signals("realistic", 20, (grid,), (0.3, 0.5), columns=columns, run=1)
    return Recipe(signals, Training(network, steps=1, batch=1, blocks=blocks, validation=1, **plan))


def close(found, expected, tolerance=1e-4):
    return np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("modern", (37,)),
        ("modern", (9, 13)),
        ("modern-fixed", (37,)),
        ("dlnmr", (37,)),
        ("dlnmr", (9, 13)),
    ],
)
def test_echo_networks_run_as_their_graphs_do(name, grid, builds):
    shipped = find_checkpoint(None, name, len(grid))
    recipe = small(name, grid, shipped.card["blocks"])
    variant = shipped.card.get("variant", "published")
    recipe = replace(recipe, training=replace(recipe.training, variant=variant))
    network, example = make_network(recipe), Generated(recipe.signals)[1]
    batch = {key: tf.constant(value) for key, value in network.batch([example]).items()}
    weights = {key: tf.constant(value) for key, value in shipped.weights.items()}
    frame = EchoFrame(example.samples, example.schedule, example.delay, network.relaxed)
    expected = frame.fids(network.unroll(weights, batch)[-1].numpy())
    gaps = ~example.schedule.mask()
    problem = Problem(example.schedule, example.delay, np.zeros(5))
    for build in builds:
        found = make_method(name).complete(example.samples, problem)
        assert close(found[:, gaps], expected[:, gaps]), build


@pytest.mark.parametrize(
    ("grid", "delay", "groups"),
    [((21,), (0,), 1), ((40,), (0.5,), 2), ((5, 7), (0, 0), 1), ((5, 7), (0.5, 0), 3)],
)
def test_the_graph_of_bayesnet_is_the_numpy_definition(grid, delay, groups):
    """Both are in floating point, so only the graph's single precision parts them."""
    strip, weights = rounds.columns(grid, delay), rounds.shipped(grid)
    true = rounds.expected(strip, weights, np.full(rounds.COLUMNS, groups))
    x = bayes_unrolled.inputs(strip.samples, strip.schedule, delay, strip.decay, groups)
    x |= bayes_dense.prepare(strip.samples, strip.schedule, delay, groups)
    tensors = tf.nest.map_structure(tf.constant, (weights, x))
    fids, variance = bayes_unrolled.unroll(*tensors, grid, bayes_dense)
    assert rounds.apart(fids.numpy(), layout.to_rows(true.fids).T) < 2e-6
    assert rounds.log_apart(variance.numpy(), true.variance) < 2e-5


@pytest.mark.parametrize(("grid", "channels"), [((16,), 36), ((13,), 12), ((6, 8), 24)])
def test_compiled_gradients_equal_automatic_ones(grid, channels, monkeypatch):
    monkeypatch.setattr(bayesnet, "_GROUP_ORDERS", (20, 30))
    recipe, rng = small("bayesnet", grid, 2, channels=channels), np.random.default_rng(0)
    compiled, dense = make_network(recipe), make_network(recipe)
    dense.steps = bayes_dense
    start = compiled.initial(rng)
    weights = {k: (v + 0.05 * rng.normal(size=v.shape)).astype("f4") for k, v in start.items()}
    for example in list(Generated(recipe.signals))[:3]:
        loss, gradient, _ = compiled.gradient(weights, [example])
        expected_loss, expected, _ = dense.gradient(weights, [example])
        assert loss == pytest.approx(expected_loss, abs=1e-4)
        assert [name for name in expected if not close(gradient[name], expected[name], 1e-3)] == []


RECIPE = """version = 1
[signals]
model = "paper"
count = 240
grids = [[32]]
density = [0.4, 0.4]
run = 8
[training]
network = "modern"
steps = 600
batch = 8
blocks = 2
rate = 0.005
validation = 16
validate_every = 20
"""


@pytest.mark.filterwarnings("ignore::modern.ModernWarning")
def test_training_learns_and_resumes_exactly_after_a_kill(tmp_path):
    (tmp_path / "r.toml").write_text(RECIPE)

    def command(*words):
        return [sys.executable, "-m", "modern.cli", *words]

    def train(folder, *flags):
        return command("train", "r.toml", "--threads", "1", "-o", folder, *flags)

    subprocess.run(command("generate", "r.toml", "-o", "set.h5"), cwd=tmp_path, check=True)
    subprocess.run(train("whole"), cwd=tmp_path, check=True)
    state = tmp_path / "cut" / "state.npz"
    with subprocess.Popen(train("cut", "--set", "set.h5"), cwd=tmp_path) as process:
        while not state.exists() and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    assert load_checkpoint(state).card["steps"] < 600
    other = subprocess.run(
        train("cut", "--steps", "9"), cwd=tmp_path, capture_output=True, text=True
    )
    assert other.returncode == 1
    assert "another recipe" in other.stderr
    subprocess.run(train("cut", "--set", "set.h5"), cwd=tmp_path, check=True)

    whole, cut = (load_checkpoint(tmp_path / name / "weights.npz") for name in ("whole", "cut"))
    assert all(np.array_equal(cut.weights[name], value) for name, value in whole.weights.items())
    log = [json.loads(line) for line in (tmp_path / "cut" / "log.jsonl").read_text().splitlines()]
    assert [entry["step"] for entry in log] == list(range(20, 601, 20))
    assert log[-1]["validation_error"] < 0.7 * log[0]["validation_error"]

    condition = replace(PLAIN, grid=(32,), density=0.4, peaks=6, noise=0.002)
    clean, noisy, schedule = condition.simulate()
    options = {"weights": str(tmp_path / "cut" / "weights.npz")}
    found = reconstruct(noisy, schedule, method="modern", options=options).data
    assert condition.error(clean, found) < 0.7 * condition.error(
        clean, zero_filled(noisy, schedule)
    )


def test_bayesnet_trains_on_bins_from_python_and_draws_its_curve(tmp_path):
    flaws = "axial", "dispersive", "first_increment", "multiplets", "streaks", "magnitude"
    (tmp_path / "r.toml").write_text(
        'version = 1\n[signals]\nmodel = "realistic"\ncount = 9\nrun = 1\ngrids = [[16]]\n'
        + "".join(f"{flaw} = 1\n" for flaw in flaws)
        + "density = [0.4, 0.5]\ncolumns = 24\nzero_filling = [4]\n"
        + '[training]\nnetwork = "bayesnet"\nsteps = 4\nbatch = 1\nblocks = 1\nbins = 8\n'
        + "validation = 2\nvalidate_every = 2\n"
    )
    modern.generate(tmp_path / "r.toml", tmp_path / "set.h5")
    weights = modern.train(tmp_path / "r.toml", tmp_path / "run", set=tmp_path / "set.h5")
    assert (tmp_path / "run/learning.png").read_bytes().startswith(b"\x89PNG")
    assert load_checkpoint(weights).weights["leave"].any()  # it starts at zero
    clean, noisy, schedule = PLAIN.simulate()
    found = reconstruct(noisy, schedule, options={"weights": str(weights)}).data
    assert PLAIN.error(clean, found) < 0.5 * PLAIN.error(clean, zero_filled(noisy, schedule))


def test_threads_that_share_a_batch_change_no_weight(tmp_path):
    recipe = small("bayesnet", (16,), 1)
    plan = replace(recipe.training, steps=3, batch=4, validation=4, optimiser="soap")
    recipe, found = Recipe(replace(recipe.signals, run=4), plan), []
    for threads in 1, 3:
        (folder := tmp_path / str(threads)).mkdir()
        with Workers(threads) as workers:
            path = loop.train(recipe, Generated(recipe.signals), folder, None, workers=workers)
        found.append(load_checkpoint(path))
    assert found[0].weights["leave"].any() and found[0].card["scores"] == found[1].card["scores"]
    assert all(np.array_equal(found[1].weights[k], v) for k, v in found[0].weights.items())


@pytest.mark.parametrize("grid", [(24, 16), (12, 10, 8)])
def test_peaknet_is_trained_on_the_error_of_its_reconstruction(grid):
    recipe = small("peaknet", grid, 1)
    recipe = replace(recipe, signals=replace(recipe.signals, points=(340, 400), density=(0.3, 0.9)))
    network, example = make_network(recipe), Generated(recipe.signals)[2]
    prepared, weights = network.prepare(example), find_checkpoint(None, "peaknet", 2).weights
    found = reconstruct(
        layout.to_rows(example.measured), example.schedule, first_point=example.delay
    )
    squares = np.square(layout.to_columns(found.data) - example.clean).sum((0, -1))
    error = np.sum(squares * window_power(grid, example.delay))
    unit = (
        np.abs(example.samples).max()
        * Job.plan(None, example.samples, example.schedule, example.delay, True, refined=True).noise
    )
    expected = (
        network.errors(weights, [prepared])[0] ** 2 * (prepared.power + prepared.energy).sum()
    )
    assert error / unit**2 == pytest.approx(expected, 0.05)
    start = network.initial(np.random.default_rng(0))
    loss, gradient, _ = network.gradient(start, [prepared])
    stepped = {name: value - 1e-2 * gradient[name] for name, value in start.items()}
    assert network.gradient(stepped, [prepared])[0] < loss


@pytest.mark.parametrize("channels", [24, 36, 48])
def test_a_widened_network_computes_the_same_and_narrows_back(channels):
    start, x = find_checkpoint(None, "bayesnet", 2), rounds.columns((21,), (0,))
    network = make_network(small("bayesnet", (21,), start.card["blocks"], channels=channels))
    wide, groups = network.adopt(start), np.ones(rounds.COLUMNS, int)
    assert wide["recall"].shape[1:] == (channels, channels)
    before, after = (rounds.expected(x, weights, groups) for weights in (start.weights, wide))
    assert rounds.apart(after.fids, before.fids) < 1e-5
    assert rounds.log_apart(after.variance, before.variance) < 1e-3
    assert np.unique(wide["leave"][0], axis=1).shape[1] == channels
    for name, values in with_channels(wide, 24).items():
        assert close(values, start.weights[name]), name


def test_a_narrowed_network_loses_the_channels_that_nothing_reads():
    start, x = find_checkpoint(None, "bayesnet", 2), rounds.columns((21,), (0,))
    weights = {name: value.copy() for name, value in start.weights.items()}
    for name in "recall", "layers", "summary", "leave":
        weights[name][..., 1::2] = 0
    network = make_network(small("bayesnet", (21,), start.card["blocks"], channels=12))
    narrow, groups = network.adopt(replace(start, weights=weights)), np.ones(rounds.COLUMNS, int)
    assert narrow["recall"].shape[1:] == (12, 12)
    before, after = (rounds.expected(x, own, groups) for own in (weights, narrow))
    assert rounds.apart(after.fids, before.fids) < 1e-5
