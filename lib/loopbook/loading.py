"""Imports that wait until first use, and the module paths of earlier releases."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Type checkers and editors read the same table from the stubs in `loopbook-stubs`.
ALIASES = {
    "loopbook.methods.dynamic_detuning": "loopbook.methods.liu",
    "loopbook.methods.interaction_locus": "loopbook.methods.balchen",
    "loopbook.methods.sequential": "loopbook.methods.mayne",
    "loopbook.methods.exact_loci": "loopbook.methods.jensen",
    "loopbook.methods.margin_solver": "loopbook.methods.jensen",
    "loopbook.methods.layered": "loopbook.methods.tsay",
    "loopbook.methods.stability_equations": "loopbook.methods.tsay",
    "loopbook.methods.optimal": "loopbook.tuning.optimal",
    "loopbook.methods.fitting": "loopbook.identification",
}


class AliasImporter:
    """Answers an import of a path in `ALIASES` with the very module that it stands for."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in ALIASES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        # An import returns whatever `sys.modules` holds once this has run.
        sys.modules[placeholder.__name__] = import_module(ALIASES[placeholder.__name__])


def load_attribute(package: str, name: str, homes: Mapping[str, str] | None = None) -> Any:
    """Import a name that a package does not hold yet: from its module in `homes`, or else as a submodule.

    A package calls this from its `__getattr__` (PEP 562).
    """
    if homes and name in homes:
        return getattr(import_module(homes[name]), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
        return import_module(f"{package}.{name}")
    raise AttributeError(f"module {package!r} has no attribute {name!r}")
