import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from conditions import PLAIN

import modern.checkpoints
from modern import ModernError, Problem, reconstruct
from modern.inference.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from modern.inference.echo.published import MoDern
from modern.processing.noise import column_power
from modern.sampling.design import make_schedule
from modern.synthetic.examples import Generated
from modern.synthetic.recipe import load_recipe, load_stages

FOLDER = Path(modern.checkpoints.__file__).parent


def run(weights, method="modern"):
    _, noisy, schedule = PLAIN.simulate()
    return reconstruct(noisy, schedule, method=method, options={"weights": str(weights)})


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.npz")), ids=lambda path: path.stem)
def test_shipped_weights_have_a_card_and_finished_training(path):
    card = load_checkpoint(path).card
    assert card == json.loads(path.with_suffix(".json").read_text())
    assert path.stem == f"{card['network']}-{card['dimensions'] + 1}d"
    assert card["steps"] == card["recipe"]["training"]["steps"]
    assert len(card["commit"]) == 40
    assert 0 < card["scores"]["validation_error"] < 1
    assert path.stat().st_size < 5e6
    assert load_recipe(path.stem) in [
        recipe for recipe, _ in load_stages(path.with_suffix(".json"))
    ]


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_the_generator_still_makes_the_examples_of_the_shipped_weights(path):
    """The sums are those at each card's commit. Other signals need a new key, or new weights."""
    by_seed = {1: 18.35414, 2: 15.96354, 3: 18.26670, 4: 26.57116, 7: 11.37637}
    by_seed |= {5: 17.30307, 6: 14.76768, 8: 26.45890, 11: 19.34715, 12: 8.708058}
    by_seed |= {13: 28.04475, 14: 15.98391, 21: 23.70032, 22: 11.63739, 23: 15.76430, 24: 18.92168}
    by_seed |= {26: 25.08623}
    for recipe, _ in load_stages(path):
        examples = [Generated(recipe.signals)[k] for k in range(8)]
        found = sum(np.log1p(np.abs(own.samples / own.noise)).mean() for own in examples)
        assert found == pytest.approx(by_seed[recipe.signals.seed], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not a card"),
        ("{}", "not a card"),
        ('{"recipe": 3, "steps": 1}', "not a card"),
        ('{"recipe": {"version": 2}, "steps": 1}', "version 2"),
        ('{"a": ' * 5000, "not a card"),
        ({"steps": 10**9}, "bad value for steps"),
        ({"steps": "many"}, "bad value for steps"),
        ({"started_from": ["earlier"]}, "not a card"),
    ],
    ids=range(8),
)
def test_bad_cards_are_refused_by_name(text, message, tmp_path):
    if isinstance(text, dict):
        text = json.dumps(load_checkpoint(FOLDER / "modern-2d.npz").card | text)
    (tmp_path / "card.json").write_text(text)
    with pytest.raises(ModernError, match=f"card.json: .*{message}"):
        load_stages(tmp_path / "card.json")


@pytest.mark.parametrize("phase", [0, 45, 90])
@pytest.mark.parametrize("coupling", [0, 0.012, 0.03])
def test_modern_wipes_no_tall_peak_of_odd_shape(phase, coupling):
    """Before the measured points are put back, its last block must still explain them."""
    times, schedule = np.arange(64), make_schedule((64,), 26)
    lines = np.exp(
        2j * np.pi * np.outer(np.linspace(-0.5, 0.45, 20), times) + 1j * np.radians(phase)
    )
    lines *= np.cos(np.pi * coupling * times) ** 3 * np.exp(-0.005 * times)
    lines += 0.02 * np.random.default_rng(0).normal(size=(20, 128)).view(complex)
    samples = lines.astype(np.complex64)[..., None].view(np.float32)[:, *schedule.index]
    fids = MoDern().complete(samples, Problem(schedule, (0.0,), np.full(20, 0.02)))
    assert (column_power(fids[:, *schedule.index] - samples) < 0.25 * column_power(samples)).all()


@pytest.mark.parametrize("name", ["modern-3d", "bayesnet-2d"])
def test_weights_for_another_job_are_refused(name):
    with pytest.raises(ModernError, match="these weights are for"):
        run(FOLDER / f"{name}.npz")


@pytest.mark.parametrize(
    ("weights", "card", "message"),
    [
        ({"analysis": np.zeros((10, 3, 2, 8))}, {}, "not shaped"),
        ({"excite": np.full((10, 2, 32), np.nan)}, {}, "not finite"),
        ({"excite": np.array([print], object)}, {}, "not a whole"),
        ({}, {"version": 3}, "version 3"),
        ({}, {"blocks": 10**9}, "not a whole"),
    ],
)
def test_bad_checkpoints_never_reach_the_kernels(weights, card, message, tmp_path):
    good = load_checkpoint(FOLDER / "modern-2d.npz")
    save_checkpoint(tmp_path / "w.npz", Checkpoint(good.weights | weights, good.card | card))
    with pytest.raises(ModernError, match=message):
        run(tmp_path / "w.npz")


def test_an_array_that_claims_a_terabyte_is_refused(tmp_path):
    header = {"descr": "<f4", "fortran_order": False, "shape": (2**38,)}
    with zipfile.ZipFile(tmp_path / "w.npz", "w") as archive, archive.open("a.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ModernError, match="not a whole"):
        load_checkpoint(tmp_path / "w.npz")


def test_damaged_files_are_refused_or_read_unchanged(tmp_path):
    rng, original = np.random.default_rng(0), (FOLDER / "modern-2d.npz").read_bytes()
    good, refused = load_checkpoint(FOLDER / "modern-2d.npz"), 0
    for trial in range(300):
        data = bytearray(original[: rng.integers(len(original))] if trial % 5 == 0 else original)
        for at in rng.integers(-min(900, len(data)), len(data) if trial % 2 else 0, 3):
            data[at] = rng.integers(256)
        (tmp_path / "w.npz").write_bytes(data)
        try:
            found = load_checkpoint(tmp_path / "w.npz")
        except ModernError:
            refused += 1
        else:
            assert all(np.array_equal(a, good.weights[k]) for k, a in found.weights.items())
    assert refused > 150
