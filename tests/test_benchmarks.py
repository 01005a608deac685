"""The benchmarks are too slow to run here, but a name that they use must not vanish unseen."""

import pkgutil
from importlib import import_module

import pytest

import benchmarks


@pytest.mark.parametrize("name", [each.name for each in pkgutil.iter_modules(benchmarks.__path__)])
def test_a_benchmark_imports(name):
    import_module(f"benchmarks.{name}")
