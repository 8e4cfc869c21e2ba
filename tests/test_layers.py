"""Data goes one way through the folders of `modern`, and so do imports."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1] / "modern"
TOP = {"__init__", "__main__", "errors", "method", "registry", "types", "version"}
ORDER = [
    *("", "disk", "sampling", "io", "processing", "inference", "engine", "choices"),
    *(
        "analysis",
        "lines",
        "reports",
        "pipeline",
        "quantities",
        "systems",
        "folders",
        "synthetic",
        "training",
    ),
    *("workflows", "server", "cli"),
]


def name_of(path):
    return ".".join(("modern", *path.relative_to(ROOT).with_suffix("").parts))


MODULES = {name_of(path).removesuffix(".__init__"): path for path in ROOT.rglob("*.py")}


def imports(module, nested=True):
    """The modules that one imports: anywhere in it, or else only as it is loaded."""
    tree = ast.parse(MODULES[module].read_text("utf-8"))
    for node in ast.walk(tree) if nested else tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES else node.module


def folder(module):
    parts = module.split(".")
    return parts[1] if len(parts) > 1 and parts[1] not in TOP else ""


def edges():
    return [(a, b) for a in MODULES for b in imports(a) if b in MODULES]


def test_the_top_holds_only_types_errors_the_protocol_and_the_registry():
    assert {path.stem for path in ROOT.glob("*.py")} == TOP
    assert {folder(module) for module in MODULES} == set(ORDER)


def test_a_folder_imports_only_from_those_before_it():
    doors = ("modern", "modern.__main__")
    backwards = [
        (a, b)
        for a, b in edges()
        if a not in doors and ORDER.index(folder(b)) > ORDER.index(folder(a))
    ]
    assert backwards == []


def test_there_is_no_cycle():
    graph = {a: [b for b in imports(a, False) if b in MODULES] for a in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_the_command_line_knows_the_server_by_one_module():
    used = {b for a, b in edges() if (folder(a), folder(b)) == ("cli", "server")}
    assert used == {"modern.server.commands"}


def test_the_ways_in_reach_methods_through_workflows():
    ways = [(a, b) for a, b in edges() if folder(a) in ("cli", "server")]
    deep = {b for _, b in ways if folder(b) in ("processing", "inference", "engine")}
    assert deep <= {"modern.engine.cluster"}  # a batch shares one connection


def test_tensorflow_is_for_training_and_the_baselines_are_plug_ins():
    for module in MODULES:
        packages = {name.partition(".")[0] for name in imports(module)}
        assert not packages & {"baselines", "modern_baselines"}, module
        assert "tensorflow" not in packages or folder(module) == "training", module
        assert "argparse" not in packages or folder(module) == "cli", module
        assert "fcntl" not in packages or folder(module) == "disk", module
