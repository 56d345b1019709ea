"""Every example in a docstring runs, with `lb` and `np` imported, and prints what it says."""

import doctest
import importlib
import pkgutil

import numpy as np
import pytest

import loopbook as lb

MODULES = [found.name for found in pkgutil.walk_packages(lb.__path__, "loopbook.") if "__main__" not in found.name]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name), globs={"lb": lb, "np": np})
    if test.examples
]


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_example(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed
