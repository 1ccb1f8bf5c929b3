"""One package for each kind of survey, which turns it into a problem for the solvers.

Each package has `Options`, a dataclass of its settings; `Plan(survey, options)`; `forward`; and
`synthesize`.
"""

from importlib import import_module
from types import ModuleType

from geoinv.data.schema import SCHEMAS
from geoinv.messages import InputError, check_choice

KINDS = {"gravity": "geoinv.physics.gravity", "mt": "geoinv.physics.mt", "fdem": "geoinv.physics.fdem"}


def of(kind: str) -> ModuleType:
    """The physics of one kind of survey. It is imported only now, because Numba is slow to load."""
    check_choice("kind of survey", kind, SCHEMAS)
    if kind not in KINDS:
        raise InputError(f"This version stores {kind} surveys, but models only these: {', '.join(KINDS)}.")
    return import_module(KINDS[kind])
