"""The echo networks' gradients by hand, their optimiser, and weights far from their training."""

import warnings
from dataclasses import replace
from importlib import resources

import numpy as np
import pytest
from conditions import CUBE, PLAIN, zero_filled
from threadpoolctl import threadpool_info, threadpool_limits

from modern import ModernError, ModernWarning, Problem, reconstruct
from modern.inference.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from modern.inference.echo.frame import EchoFrame
from modern.registry import make_method
from modern.synthetic.examples import Generated
from modern.synthetic.recipe import Recipe, Signals, Training
from modern.workflows import training

tf = pytest.importorskip("tensorflow")

from modern.training import devices  # noqa: E402
from modern.training.dlnmr import CompiledDlnmr, DlnmrNetwork  # noqa: E402
from modern.training.loop import train  # noqa: E402
from modern.training.published import MoDernNetwork  # noqa: E402
from modern.training.published_compiled import CompiledMoDern  # noqa: E402
from modern.training.soap import soap  # noqa: E402

pytestmark = pytest.mark.usefixtures("eagerly")


def small(grid, **changes):
    signals = Signals("realistic", 60, (grid,), (0.2, 0.5), columns=2, run=3)
    plan = {"network": "modern", "steps": 1, "batch": 3, "blocks": 3, "validation": 3} | changes
    return Recipe(signals, Training(**plan))


def close(found, expected, tolerance):
    return np.abs(found - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize(
    ("grid", "network", "variant", "loss"),
    [
        ((37,), "modern", "relaxed", "log"),
        ((5, 9), "modern", "relaxed", "log"),
        ((5, 9), "modern", "published", "squared"),
        ((32,), "modern", "published", "log"),
        ((9, 5), "modern-fixed", "relaxed", "squared"),
        ((37,), "dlnmr", "published", "log"),
        ((5, 9), "dlnmr", "published", "log"),
        ((12, 8), "dlnmr", "published", "squared"),
    ],
)
def test_the_kernels_equal_the_graph(grid, network, variant, loss, builds, tmp_path):
    recipe = small(grid, network=network, variant=variant, loss=loss)
    graph = (DlnmrNetwork if network == "dlnmr" else MoDernNetwork)(recipe)
    compiled = (CompiledDlnmr if network == "dlnmr" else CompiledMoDern)(recipe)
    rng = np.random.default_rng(0)
    start = graph.initial(rng)
    weights = {k: (v + 0.01 * rng.normal(size=v.shape)).astype("f4") for k, v in start.items()}
    examples = list(Generated(recipe.signals))[:3]
    tensors = tf.nest.map_structure(tf.constant, weights)
    expected_loss, gradient, seen = graph.gradient(tensors, examples)
    expected, errors = gradient | seen, graph.errors(tensors, examples)

    one, path = examples[0], tmp_path / "w.npz"
    card = {"network": network, "dimensions": len(grid), "blocks": 3, "variant": variant}
    save_checkpoint(path, Checkpoint(weights, card))
    frame = EchoFrame(one.samples, one.schedule, one.delay, graph.relaxed)
    batch = tf.nest.map_structure(tf.constant, graph.batch([one]))
    fids, gaps = frame.fids(graph.unroll(tensors, batch)[-1].numpy()), ~one.schedule.mask()
    problem = Problem(one.schedule, one.delay, np.zeros(2))

    for build in builds:
        found_loss, gradient, seen = compiled.gradient(weights, examples)
        assert found_loss == pytest.approx(expected_loss, rel=1e-4), build
        assert [k for k, a in (gradient | seen).items() if not close(a, expected[k], 1e-3)] == []
        assert close(compiled.errors(weights, examples), errors, 1e-4), build
        found = make_method(network, weights=str(path)).complete(one.samples, problem)
        assert close(found[:, gaps], fids[:, gaps], 1e-4), build


def test_soap_solves_least_squares_with_alike_inputs():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(200, 1)) + 0.03 * rng.normal(size=(200, 6))
    outputs = inputs @ rng.normal(size=(6, 4)) + 0.01 * rng.normal(size=(200, 4))
    weights, first, second = ({"kernel": np.zeros((1, 3, 2, 4))} for _ in range(3))
    bases = {}
    for step in range(500):
        gradient = inputs.T @ (inputs @ weights["kernel"].reshape(6, 4) - outputs)
        rate = 0.05 * (1 - step / 500)
        soap(
            weights, first, second, bases, {"kernel": gradient.reshape(1, 3, 2, 4)}, rate, step + 1
        )
    assert close(weights["kernel"].reshape(6, 4), np.linalg.lstsq(inputs, outputs)[0], 0.01)


class Interrupted(Generated):
    left = 40  # examples

    def __getitem__(self, index):
        self.left -= 1
        if not self.left:
            raise KeyboardInterrupt
        return super().__getitem__(index)


@pytest.mark.parametrize("keys", [{}, {"optimiser": "soap", "variant": "relaxed"}])
def test_a_run_resumes_exactly_even_if_its_recipe_lacks_later_keys(keys, tmp_path):
    recipe = small((16,), steps=25, validate_every=7, **keys)
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    whole.mkdir()
    cut.mkdir()
    train(recipe, Generated(recipe.signals), whole, None)
    with pytest.raises(KeyboardInterrupt):
        train(recipe, Interrupted(recipe.signals), cut, None)
    state = load_checkpoint(cut / "state.npz")
    for key in {"optimiser", "variant"} - set(keys):
        del state.card["recipe"]["training"][key]
    save_checkpoint(cut / "state.npz", state)
    found = load_checkpoint(train(recipe, Generated(recipe.signals), cut, None))
    expected = load_checkpoint(whole / "weights.npz").weights
    assert all(np.array_equal(found.weights[name], value) for name, value in expected.items())


def test_a_card_makes_its_weights_again_with_those_that_they_started_from(tmp_path, monkeypatch):
    """The first run is cut short, so its card has fewer steps than its recipe."""
    monkeypatch.setattr(devices, "prepare", lambda *_: "CPU")  # TensorFlow has started
    first, second = small((16,), steps=25, validate_every=7), small((20,), steps=5, rate=0.01)
    for name in "ab":
        (tmp_path / name).mkdir()
    with pytest.raises(KeyboardInterrupt):
        train(first, Interrupted(first.signals), tmp_path / "a", None)
    made = train(second, Generated(second.signals), tmp_path / "b", tmp_path / "a/weights.npz")
    expected, card, seen = load_checkpoint(made), made.with_suffix(".json"), set()
    assert expected.card["started_from"]["steps"] == 7

    def watched(weights, *more):
        seen.update(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")
        return gradient(weights, *more)

    gradient = CompiledMoDern.gradient
    monkeypatch.setattr(CompiledMoDern, "gradient", watched)
    for _ in range(2):
        with threadpool_limits(2), warnings.catch_warnings():
            warnings.simplefilter("error", ModernWarning)
            found = load_checkpoint(training.train(card, tmp_path / "again")).weights
        assert all(np.array_equal(found[name], value) for name, value in expected.weights.items())
    assert seen == {1}

    with pytest.warns(ModernWarning, match="did not begin from"):
        train(second, Generated(second.signals), tmp_path / "again", made)
    with pytest.raises(ModernError, match="would overwrite"):
        training.train(card, tmp_path / "b")
    train(first, Generated(first.signals), tmp_path / "again/start", None)
    with pytest.raises(ModernError, match="past step 7"):
        training.train(card, tmp_path / "again")


def test_dlnmr_learns_3d_data_from_its_2d_weights(tmp_path):
    signals = Signals("realistic", 400, ((16, 20),), (0.03, 0.1), run=2)
    plan = Training("dlnmr", 240, 2, 5, 0.0015, validation=10, validate_every=5, optimiser="soap")
    start = resources.files("modern.checkpoints") / "dlnmr-2d.npz"
    train(Recipe(signals, plan), Generated(signals), tmp_path, start)
    card = load_checkpoint(tmp_path / "state.npz").card
    assert card["skipped"] == 0
    assert card["log"][-1]["validation_error"] < card["log"][0]["validation_error"] < 1


def test_a_weight_with_no_effect_stays_as_it_began(tmp_path):
    """An offset of the spectrum lies in the first point alone, which is measured and put back."""
    signals = Signals("paper", 24, ((16,),), (0.5, 0.5), run=12)
    recipe = Recipe(signals, Training("modern", 5, 4, 2, 0.005, validation=4))
    found = load_checkpoint(train(recipe, Generated(signals), tmp_path, None)).weights
    assert found["analysis_bias"].any()
    assert not found["synthesis_bias"].any()


def test_a_wild_batch_moves_bounded_statistics_by_three_deviations_at_most(tmp_path, monkeypatch):
    def wild(self, weights, examples):
        seen = {f"norm_{part}": np.full((3, 2), 1e6, "f4") for part in ("mean", "variance")}
        return 0.0, {name: np.zeros_like(value) for name, value in weights.items()}, seen

    monkeypatch.setattr(CompiledMoDern, "gradient", wild)
    recipe = small((16,), statistics="bounded")
    found = load_checkpoint(train(recipe, Generated(recipe.signals), tmp_path, None)).weights
    assert found["norm_mean"] == pytest.approx(3, rel=1e-4)
    assert found["norm_variance"] == pytest.approx(9, rel=1e-4)


def test_soap_treats_each_matrix_of_a_stack_as_a_kernel_of_one_tap():
    rng = np.random.default_rng(0)
    shapes = {"stack": (2, 3, 4, 5), "kernel": (6, 1, 4, 5)}
    weights, first, second = ({k: np.zeros(s) for k, s in shapes.items()} for _ in range(3))
    bases = {}
    for step in range(1, 25):
        slope = rng.normal(size=120)
        gradient = {name: slope.reshape(shape) for name, shape in shapes.items()}
        soap(weights, first, second, bases, gradient, 0.1, step, ["stack"])
    assert close(weights["stack"].ravel(), weights["kernel"].ravel(), 1e-9)


@pytest.mark.filterwarnings("ignore::modern.ModernWarning")
@pytest.mark.parametrize("method", ["modern", "modern-fixed"])
@pytest.mark.parametrize(
    ("condition", "share"),
    [
        (replace(CUBE, grid=(96, 16), density=0.02), 0.4),
        (replace(CUBE, kind="random"), 0.2),
        (replace(CUBE, density=0.95), 1),
        (replace(CUBE, grid=(48, 48), reach=0.3, density=0.9, columns=6), 1),
        (replace(PLAIN, grid=(1024,), density=0.25, peaks=60, columns=12), 0.1),
        (replace(PLAIN, reach=0.1, density=1), 1),
    ],
)
def test_long_steps_hold_on_unusual_schedules(condition, share, method):
    clean, noisy, schedule = condition.simulate()
    found = reconstruct(noisy, schedule, method=method).data
    plain = condition.error(clean, zero_filled(noisy, schedule))
    assert condition.error(clean, found) < share * plain
