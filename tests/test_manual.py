"""The manual is short, its links lead somewhere, and the commands of its user pages work."""

import glob
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import quantity_samples
import random_series
import titration_samples
import tubes
from spectrometer import write_parameters

import modern
from modern import cli
from modern.io.pipe import write_pipe
from modern.processing.transform import spectrum, spectrum_axes
from modern.synthetic.backbone import write_project
from modern.synthetic.folders import write_example
from modern.types import Dataset

ROOT = Path(__file__).parents[1]
USER_PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    found = re.findall(r'\]\(([^)\s]+)\)|<img src="(.*?)"', prose(page))
    return [link for link in map("".join, found) if not link.startswith("http")]


def exists(folder, link):
    name, _, anchor = link.partition("#")
    if not anchor or not (folder / name).is_file():
        return (folder / name).exists()
    headings = re.findall(r"^#+ (.*)", prose(folder / name), re.MULTILINE)
    return anchor in {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings}


def test_the_pages_for_users_have_at_most_15000_words():
    assert sum(len(page.read_text("utf-8").split()) for page in USER_PAGES) <= 15_000


def test_every_link_leads_to_a_file_or_a_heading():
    broken = [
        (page.name, link)
        for page in PAGES
        for link in links(page)
        if not exists(page.parent, page.name * link.startswith("#") + link)
    ]
    assert not broken


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link.partition("#")[0] for link in links(ROOT / "README.md")}
    assert not set(PAGES[1:]) - linked


def test_the_code_names_only_pages_that_exist():
    folders = ("modern", "baselines", "benchmarks", "scripts", "examples", "tests")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    texts = (f.read_text("utf-8") for f in files if f.suffix in (".py", ".c", ".js", ".html"))
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md[#\w-]*", text)}
    assert named and not [name for name in named if not exists(ROOT, name)]


# What each page takes its reader to have already.


def api():
    write_example("hsqc")


def figures():
    write_example("t2", relaxation=True)
    shutil.copy("t2/assigned.list", ".")
    for name, dimensions, seed in ("free.ft2", 2, 0), ("bound.ft2", 2, 1), ("hnco.ft3", 3, 0):
        write_example(Path(name).stem, dimensions, seed)
        modern.process(Path(name).stem, output=name, ppm=(6, 10.5))


def processing():
    write_example("hsqc")


def rates():
    for seed, name in (0, "r1"), (1, "r2"), (4, "cest"):
        assert random_series.write(seed, Path(name))[0].startswith(f"{name},")
    random_series.write_peaks(Path("amides.list"))


def quantities():
    hsqcs, compounds = quantity_samples.hsqc0(0, 100)
    noesy, pairs = quantity_samples.noesy(0, 100)
    for name, plane in zip(("hsqc1", "hsqc2", "hsqc3", "noesy"), hsqcs + noesy, strict=True):
        write_pipe(f"{name}.ft2", Dataset(spectrum(plane.data, 0.0), spectrum_axes(plane.axes)))
    Path("compounds.csv").write_text(compounds)
    Path("pairs.csv").write_text(pairs)


def samples():
    for name in ("night/ester", "night/other"):
        tubes.PROTON.bruker(Path(name, "10"))
    tubes.hsqc(Path("night/ester/11"), tubes.PROTON, tubes.CARBON)
    for number in (1, 2):
        tubes.PROTON.but(seed=number).bruker(Path(f"run/{number}"))


def scaling():
    assert cli.main(["demo", "--keep", "first", "-q"]) == 0
    shutil.copytree("first", "second")


def schedules():
    write_example("running")
    modern.process("running", output="hsqc.ft2")
    (folder := Path("prepared")).mkdir()
    direct = {"PULPROG": "<hsqcetf3gpsi>", "NUC1": "<1H>", "TD": 2048, "SW_h": 8400, "NS": 8}
    write_parameters(folder / "acqu", PARMODE=1, D="(0..1)\n0 1.2", **direct)
    write_parameters(folder / "acqu2", NUC1="<15N>", FnMODE=6, TD=384, SW_h=1946)


def titrations():
    design = titration_samples.Design(peaks=30, ligand=(0, 25, 75, 200))
    titration_samples.write(Path(), design, seed=0)


def training():
    pytest.importorskip("tensorflow")


def backbone():
    write_project("protein", residues=15)


INPUTS = (api, backbone, figures, processing, quantities, rates, samples, scaling)
INPUTS += (schedules, titrations, training)


def commands(script):
    """Return the words of each command, also of those in a pipe."""
    joined = script.replace("\\\n", " ").replace(" | ", "\n")
    lines = (shlex.split(line, comments=True) for line in joined.splitlines())
    return [words[: words.index(">")] if ">" in words else words for words in lines if words]


def parse(words, monkeypatch):
    """Give the words to the real parser, and to a command that does nothing."""
    load = cli._load

    def idle(name, for_good):
        def command(args):
            return 0

        command.add_arguments = load(name, for_good).add_arguments
        return command

    with monkeypatch.context() as patch:
        patch.setattr(cli, "_load", idle)
        return cli.main(words)


@pytest.mark.filterwarnings("default::modern.ModernWarning")
@pytest.mark.parametrize("page", USER_PAGES, ids=lambda page: page.stem)
def test_the_blocks_of_a_page_run(page, tmp_path, monkeypatch):
    assert not re.search(r"\n\n {4}\S", prose(page)), "fence every block, so that it is tested"
    monkeypatch.chdir(tmp_path)
    {write.__name__: write for write in INPUTS}.get(page.stem, lambda: None)()
    for language, mark, text in BLOCK.findall(page.read_text("utf-8")):
        assert language, "name the language of every block"
        if language == "toml":
            Path(mark).write_text(text, "utf-8")
        elif language == "python":
            code = compile(text, page.name, "exec")
            if mark != "unrun":
                exec(code, {"__name__": "__main__"})
        elif language == "sh" and mark != "unrun":
            for program, *words in commands(text):
                expanded = [name for word in words for name in sorted(glob.glob(word)) or [word]]
                assert program == "modern" and cli.main(expanded) == 0, words
        elif language in ("sh", "ini"):
            if language == "ini":
                text = "\n".join(re.findall(r"^ExecStart=(.*)", text, re.MULTILINE))
            if shutil.which("sh"):
                subprocess.run(["sh", "-n"], input=text, text=True, check=True)
            for words in commands(text):
                words = words[2:] if words[:2] == ["py", "-m"] else words
                if Path(words[0]).name == "modern":
                    assert parse(words[1:], monkeypatch) == 0, words


def test_every_flag_in_the_text_exists(capsys):
    for command in cli.COMMANDS:
        cli.main([command, "--help"])
    cli.main(["account", "remove", "--help"])
    flag = r"(?<![\w-])--[a-z][\w-]*"
    known = set(re.findall(flag, capsys.readouterr().out))
    assert not {name for page in USER_PAGES for name in re.findall(flag, prose(page))} - known
