"""An upload means what the same files mean to the command, as a folder or as a zip."""

import hashlib
import shutil

import pytest
import spectrometer

import modern
from modern.server.models import Settings
from modern.server.recognition import recognise
from modern.server.uploads import stored_settings

pytestmark = pytest.mark.filterwarnings("ignore::modern.errors.ModernWarning")


@pytest.fixture(scope="module")
def stock(inputs, tmp_path_factory):
    """Files to make uploads of."""
    folder = tmp_path_factory.mktemp("stock")
    for seed in (1, 2):
        table, points = spectrometer.peaks(2, seed=seed), spectrometer.random_points([32], 16, seed)
        spectrometer.bruker(folder / str(seed), table, ["states"], [32], points)
    modern.process(folder / "1", output=folder / "one.ft2", method="ist")
    modern.process(inputs / "full.ft1", output=folder / "pdata/1")
    for name in ("full.ft1", "nus.ft1", "nuslist"):
        shutil.copy(inputs / name, folder)
    spectrometer.write_list(
        folder / "nuslist_for_tomorrow", spectrometer.random_points([32], 16, 9)
    )
    spectrometer.write_list(folder / "other", spectrometer.random_points([128], 32, 9))
    (folder / "template.toml").write_text("[x]\nppm = [6, 10]\n")
    (folder / "pyproject.toml").write_text("[project]\nname = 'scripts'\n")
    return folder


@pytest.fixture(params=["s", "s.zip/s"])
def recognised(request, stock, tmp_path, monkeypatch):
    """Uploads a folder of stock files, `NAME` or `NAME>AS`, and gives the settings of its job."""

    def upload(names, chosen=None, task="info"):
        for name in names.split():
            source, _, target = name.partition(">")
            (target := tmp_path / "s" / (target or source)).parent.mkdir(
                parents=True, exist_ok=True
            )
            (shutil.copytree if (stock / source).is_dir() else shutil.copy)(stock / source, target)
        if request.param != "s":
            shutil.make_archive(tmp_path / "s", "zip", tmp_path, "s")
            shutil.rmtree(tmp_path / "s")
        monkeypatch.chdir(tmp_path)
        given = Settings(task=task, input=chosen and f"{request.param}/{chosen}")
        settings = stored_settings(given, tmp_path)
        listed = [name for name, _ in recognise(settings)]
        short = lambda name: name.removeprefix(f"{request.param}/")  # noqa: E731
        files = {key: short(settings[key]) for key in ("input", "schedule", "recipe")}
        return settings | files | {"listed": list(map(short, listed)), "named": settings}

    return upload


@pytest.mark.parametrize(
    ("names", "chosen", "schedule", "recipe"),
    [
        ("1 2 one.ft2 one.ft2.toml", "2", "", ""),
        ("1 2 one.ft2 one.ft2.toml", "1", "", "one.ft2.toml"),
        ("2 one.ft2.toml", None, "", ""),
        ("1 2 template.toml", "2", "", ""),
        ("2 template.toml pyproject.toml one.ft2.toml", None, "", "template.toml"),
        ("1 one.ft2.toml>1/test.ft2.toml", None, "", ""),
        ("1 2 nuslist_for_tomorrow", "2", "", ""),
        ("1 nuslist_for_tomorrow", None, "", ""),
        ("nus.ft1 nuslist>ss.out template.toml", None, "ss.out", "template.toml"),
        ("nus.ft1 nuslist nuslist_for_tomorrow other>nuslist.old", None, "nuslist", ""),
        ("full.ft1 nuslist", None, "", ""),
        ("full.ft1 nus.ft1 nuslist", "full.ft1", "", ""),
        ("nus.ft1>a/x.ft1 nuslist>a/nuslist nus.ft1>b/x.ft1 other>b/list", "b/x.ft1", None, ""),
    ],
)
def test_a_list_or_a_recipe_is_applied_only_where_it_belongs(
    recognised, names, chosen, schedule, recipe
):
    found = recognised(names, chosen)
    assert found["recipe"] == recipe and not found["listed"]
    assert found["schedule"] == schedule if schedule is not None else found["schedule"][:2] != "a/"


def test_several_experiments_are_listed_and_nothing_is_applied(recognised):
    found = recognised("1 2 one.ft2 template.toml nuslist_for_tomorrow")
    assert (found["listed"], found["schedule"], found["recipe"]) == (["1", "2"], "", "")
    assert found["offered"]["experiments"] == 2 and len(found["offered"]["recipes"]) == 1


@pytest.mark.parametrize(
    ("names", "source"), [("one.ft2 one.ft2.toml", "one.ft2"), ("pdata", "pdata/1")]
)
def test_a_finished_spectrum_is_viewed(recognised, names, source):
    found = recognised(names)
    assert (found["task"], found["input"]) == ("view", source)


def test_the_command_reads_a_list_and_a_recipe_in_a_zip(recognised, stock):
    named = recognised("nus.ft1 nuslist template.toml")["named"]
    found = modern.process(
        named["input"], named["recipe"], schedule=named["schedule"], method="ist"
    )
    assert found.description["sampled"] == 32 and found.recipe["x"]["ppm"] == [6, 10]
    digest = hashlib.sha256((stock / "nuslist").read_bytes()).hexdigest()
    assert found.recipe["record"]["inputs"][1] == f"{digest}  nuslist"


def test_flags_that_errors_name_become_settings(stock):
    flags = "--schedule 'nuslist' --reverse-columns --recipe=template.toml --method ist"
    found = stored_settings(Settings(input="nus.ft1", flags=flags), stock)
    keys = ("schedule", "recipe", "method", "flags")
    assert [found[key] for key in keys] == ["nuslist", "template.toml", "ist", "--reverse-columns"]
