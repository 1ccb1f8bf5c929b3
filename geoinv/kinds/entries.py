"""What an entry in the table of kinds holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from geoinv.forms import Form

Quantity: TypeAlias = str | Mapping[str, float]
"""The units in which a file may give a value: a key of `readers.units.FACTORS`, or each unit with its size in ours."""


class Layout(StrEnum):
    """How the values of a model are laid out in space."""

    MESH = "mesh"  # the cells of a tensor mesh, as `Mesh.model` labels them
    LAYERS = "layers"  # a column of layers under each station, as `layered_model` labels them


@dataclass(frozen=True)
class DisplayUnit:
    """The unit in which pictures and summaries show a property, where that is not the unit that is stored."""

    name: str
    factor: float
    """A stored value times this factor is the value that is shown."""
    above: float | None = None
    """If this is set, the unit is used only for a model whose median, in the stored unit, is greater."""


@dataclass(frozen=True)
class UbcModel:
    """How the UBC-GIF programs write a property. One that has no such entry goes in a .mod file, in our unit."""

    suffix: str
    """The extension that is kept for this property, such as '.den'."""
    holds: str
    """What those programs call the property, for a message: 'density'."""
    unit: str
    factor: float = 1.0
    """A value in the file times this factor is the value in our unit."""


@dataclass(frozen=True, kw_only=True)
class Property:
    """One property that a model can hold. A model is an array that bears the property's name."""

    name: str
    unit: str
    """The unit in which it is stored, in plain ASCII: 'kg/m3'. A ratio needs a word too, such as 'SI'."""
    signed: bool = False
    """True if it is a contrast of either sign, so that its colours are centred on zero."""
    logarithmic: bool = False
    """True if it is drawn and compared by its logarithm. A result's `posterior_std` is then that of the logarithm."""
    zero_background: bool = False
    """True if it is zero wherever there is no body, and so beyond the edges of a model."""
    is_depth: bool = False
    """True if it is the depth of a surface below the ground, and not a value that fills cells."""

    colours: str = "viridis"
    """The name of a Matplotlib colour map."""
    display: DisplayUnit | None = None
    targets_are_low: bool = False
    """True if the bodies of interest have low values, so that a threshold keeps the cells below it."""
    extremes: tuple[str, str] = ("Lowest", "Highest")
    """The headings under which a summary gives the least and the greatest value."""

    column_names: tuple[str, ...] = ()
    """Headers that mean this property in a table, besides its name, in lower case and without punctuation."""
    quantity: Quantity | None = None
    """The units that such a header may state. With None, the values are taken to be in `unit`."""
    ubc: UbcModel | None = None


@dataclass(frozen=True)
class FileSigns:
    """How to guess that a field file holds a kind of survey. The guess only serves to suggest an import command."""

    pattern: str | None = None
    """A regular expression that is sought in the start of the file, whatever the case of its letters."""
    vagueness: int = 0
    """Patterns are tried from the least vague. Raise this if the files of other kinds use the same words."""
    suffixes: tuple[str, ...] = ()
    """Extensions that decide when no pattern is found."""
    netcdf: bool = False
    """True if a netCDF file from another program is taken to hold this kind."""


@dataclass(frozen=True)
class Family:
    """One way to invert a kind of survey, under the name that `geoinv methods` gives it.

    A method suits a family if it solves one of the family's `forms` of problem. The default method solves the first.
    """

    name: str
    described: str
    """What is inverted, for a message: 'an MT survey'."""
    forms: tuple[Form, ...]
    compared: tuple[str, ...] = ()
    """The methods that `geoinv compare` sets beside the default, when the user names none."""
    can_store_matrix: bool = True
    """False if the operator is only ever known by its products."""
    redefines: tuple[str, ...] = ()
    """The settings that mean something else here than in the kind's other families. No result lends them across."""
    has_own_property: bool = False
    """True if its model holds another property than those of the kind's other families."""


@dataclass(frozen=True, kw_only=True)
class Kind:
    """One kind of survey. Its four modules are named by dotted path, and each is imported only when it is needed."""

    name: str
    """The word that commands take and that files store, in lower case."""
    title: str
    """The name as it is written within a sentence: 'gravity', 'MT'."""
    families: tuple[Family, ...]
    """The first is the one that is used by default."""
    properties: tuple[Property, ...]
    """The properties of the models that `forward` and `--reference` take."""

    schema: str
    """The module whose `SCHEMA` lists the survey's variables; see `geoinv.data.schema`."""
    reader: str
    """The module that reads field files; see `geoinv.readers`."""
    physics: str
    """The module that poses the problem; see `geoinv.physics`."""
    views: str
    """The module that draws and describes; see `geoinv.views`."""

    other_properties: tuple[Property, ...] = ()
    """Properties that a result may hold, as its model or beside it, but that `forward` does not take."""
    layouts: tuple[Layout, ...] = (Layout.MESH,)
    """The layouts of the models that `forward` and `--reference` take."""
    is_medical: bool = False
    """True if the model is an image of a patient, which has no place on a map and can be written in medical formats."""
    reduction_options: tuple[str, ...] = ()
    """The options of `geoinv.read` that go to `reduce(survey, **options)` in the physics module, after reading."""
    signs: FileSigns = FileSigns()
