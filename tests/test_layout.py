"""The rules of the source tree."""

import ast
import configparser
import re
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx
import typer

from voltway.scripts.cli import app

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["instances", "models", "algorithms", "reports", "api", "scripts"]


def package_of(path):
    parts = path.parent.relative_to(ROOT).parts
    return ".".join(["voltway", *(parts[1:] if parts[0] == "api" else parts)])


def module_of(path):
    return f"{package_of(path)}.{path.stem}".removesuffix(".__init__")


FILES = {module_of(path): path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
TREES = {module: ast.parse(path.read_bytes()) for module, path in FILES.items()}
PACKAGES = {module: package_of(path) for module, path in FILES.items()}


def imported_names(tree, package):
    """Ours, in full. Imports within functions, and those for the type checker, count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (name for name in names if name.partition(".")[0] == "voltway")


def home_of(name):
    return name if name in FILES else home_of(name.rpartition(".")[0])


def layer_of(name):
    second = f"{name}.".split(".")[1]
    return second if second in LAYERS else "api"


IMPORTS = {module: set(imported_names(tree, PACKAGES[module])) for module, tree in TREES.items()}


def test_every_form_of_import_is_seen():
    source = "import voltway\nfrom ..reports import x\ndef f(): from voltway import scripts, swap"
    names = imported_names(ast.parse(source), "voltway.models")
    assert set(map(layer_of, names)) == {"api", "reports", "scripts"}


def test_a_layer_imports_only_the_layers_before_it():
    assert not [
        (module, name)
        for module, names in IMPORTS.items()
        for name in names
        if LAYERS.index(layer_of(name)) > LAYERS.index(layer_of(module))
        and module != "voltway.__main__"
    ]


def circles(edges):
    graph = nx.DiGraph([(source, target) for source, target in edges if source != target])
    parts = (part for part in nx.strongly_connected_components(graph) if len(part) > 1)
    return [nx.find_cycle(graph.subgraph(part)) for part in parts]


def test_modules_import_in_no_circle():
    assert circles([("a", "b"), ("b", "c"), ("c", "a")])
    assert not circles((module, home_of(n)) for module, names in IMPORTS.items() for n in names)


def test_packages_side_by_side_import_in_no_circle():
    def siblings(module, name):
        """The two packages where their names part, if neither holds the other."""
        one, other = PACKAGES[module].split("."), PACKAGES[home_of(name)].split(".")
        pairs = enumerate(zip(one, other, strict=False), 1)
        depth = next((at for at, (x, y) in pairs if x != y), 0)
        return ".".join(one[:depth]), ".".join(other[:depth])

    assert not circles(siblings(module, n) for module, names in IMPORTS.items() for n in names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name != "_"


def test_no_package_imports_the_private_names_of_another():
    assert not [
        (module, name)
        for module, names in IMPORTS.items()
        for name in names
        if any(map(is_private, name.split("."))) and PACKAGES[home_of(name)] != PACKAGES[module]
    ]


def test_no_package_uses_the_private_attributes_of_another():
    defined, used = defaultdict(set), set()
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                defined[node.name].add(PACKAGES[module])
            elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
                defined[node.target.id].add(PACKAGES[module])
            elif isinstance(node, ast.Attribute) and is_private(node.attr):
                if ast.unparse(node.value) != "self":
                    used.add((module, node.attr))
                elif isinstance(node.ctx, ast.Store):
                    defined[node.attr].add(PACKAGES[module])
    used = {(m, name) for m, name in used if name not in ("_exit", "_fields")}  # Python's own
    assert used
    assert not [(m, name) for m, name in used if defined[name] and PACKAGES[m] not in defined[name]]


def test_no_flag_is_named_below_the_command_line():
    def flags_of(command):
        yield from (name for each in command.params for name in each.opts if name[:2] == "--")
        for each in getattr(command, "commands", {}).values():
            yield from flags_of(each)

    # Solvers' executables have a --version of their own.
    flags = set(flags_of(typer.main.get_command(app))) - {"--version"}
    assert "--time-limit" in flags
    assert not [
        (module, word)
        for module, path in FILES.items()
        if layer_of(module) != "scripts"
        for word in re.findall(r"--[a-z][a-z-]*", path.read_text(encoding="utf-8"))
        if word in flags
    ]


def test_objects_are_made_by_their_constructors():
    assert not [module for module, tree in TREES.items() if "object.__new__" in ast.unparse(tree)]


def test_setup_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert set(setup["options"]["packages"].split()) == set(PACKAGES.values())
