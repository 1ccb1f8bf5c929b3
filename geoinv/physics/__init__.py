"""One package for each kind of survey, which turns it into a problem for the solvers.

Each package has `Options`, a dataclass of its settings; `plan(survey, options)`; `forward`; and
`synthesize`.
"""

from importlib import import_module
from types import ModuleType

from geoinv.data.schema import SCHEMAS
from geoinv.messages import check_choice


def of(kind: str) -> ModuleType:
    """The physics of one kind of survey. It is imported only now, because Numba is slow to load."""
    check_choice("kind of survey", kind, SCHEMAS)
    return import_module(f"geoinv.physics.{kind}")
