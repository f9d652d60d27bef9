"""Fills the gaps in tables and arrays, here or on a service.

    filled = tensorfill.fill(frame)
    result = tensorfill.complete(frame, bounds={"rh": (0, 100)})

Only the names listed here are public. Each loads its libraries when it is first used.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

_MODULES = {
    "Client": "client",
    "Error": "errors",
    "Factors": "result",
    "FillWarning": "errors",
    "Imputer": "imputer",
    "InputError": "errors",
    "Model": "model",
    "Result": "result",
    "ServiceError": "errors",
    "complete": "local",
    "fill": "local",
    "load": "model",
}
__all__ = [
    "Client",
    "Error",
    "Factors",
    "FillWarning",
    "Imputer",
    "InputError",
    "Model",
    "Result",
    "ServiceError",
    "complete",
    "fill",
    "load",
]


def _refuse_a_foreign_solvers() -> None:
    """Finding a module does not run it, so the user's file is left alone."""
    found, ours = find_spec("solvers"), Path(__file__).parent.parent / "solvers" / "__init__.py"
    if found and found.origin and Path(found.origin).resolve() != ours.resolve():
        raise ImportError(
            f"{found.origin} hides tensorfill's own package 'solvers'. "
            "Rename it, or run Python from another folder.",
            name="solvers",
            path=found.origin,
        )


_refuse_a_foreign_solvers()

if TYPE_CHECKING:
    from tensorfill.client import Client
    from tensorfill.errors import Error, FillWarning, InputError, ServiceError
    from tensorfill.imputer import Imputer
    from tensorfill.local import complete, fill
    from tensorfill.model import Model, load
    from tensorfill.result import Factors, Result
else:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("tensorfill")
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"tensorfill.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
