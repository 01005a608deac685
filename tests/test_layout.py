"""The rules of the source tree."""

import ast
import configparser
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LAYERS = ["instances", "models", "algorithms", "reports", "api", "scripts"]


def package_of(path):
    parts = path.parent.relative_to(ROOT).parts
    return ".".join(["voltway", *(parts[1:] if parts[0] == "api" else parts)])


def imported_layers(source, package):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            continue
        for top, second, *_ in (f"{name}.".split(".") for name in names):
            if top == "voltway":
                yield second if second in LAYERS else "api"


def test_every_form_of_import_is_seen():
    source = "import voltway\nfrom ..reports import x\ndef f(): from voltway import scripts, swap"
    assert set(imported_layers(source, "voltway.models")) == {"api", "reports", "scripts"}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_the_layers_before_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    breaches = [
        (str(path.relative_to(ROOT)), other)
        for path in (ROOT / layer).rglob("*.py")
        if path != ROOT / "api" / "__main__.py"
        for other in imported_layers(path.read_bytes(), package_of(path))
        if other not in allowed
    ]
    assert not breaches


def test_setup_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {package_of(path) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    assert set(setup["options"]["packages"].split()) == found
