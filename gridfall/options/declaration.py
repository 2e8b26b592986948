"""How an option is declared, and all that follows from that: check, flag, key and docstring."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, field
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, cast, get_args, get_origin

from gridfall.options.kinds import Choice, Kind
from gridfall.options.reading import as_items

T = TypeVar("T")
File = str | PathLike[str]

# An option's name ends in its unit, if it has one. Its flag leaves that ending out.
_UNITS = {
    "_per_s": "1/s",
    "_s": "seconds",
    "_hz": "Hz",
    "_km": "km",
    "_deg": "degrees",
    "_pu": "pu",
    "_mw": "MW",
    "_mva": "MVA",
}


def option(
    default: T,
    help: str,
    kind: Kind | None = None,
    flag: str = "",
    check: Callable[[Any], object] | None = None,
) -> T:
    """Declare a field of an options class, or a parameter of one command.

    Parameters
    ----------
    default
        Its value if it is left out. Only an option whose default is None may be None.
    help
        What it means, in a sentence or two.
    kind
        The values that it takes. A bool, a text, a file and a `Literal` need none.
    flag
        Its flag, where that is not its name with dashes and without its unit. A flag with no
        dashes, such as CASE, is a positional argument.
    check
        A further check of the value, which raises `InputError`.
    """
    declared = described(help, kind, flag, check)
    if default == {}:
        return cast(T, field(default_factory=dict, hash=False, metadata=declared))
    return field(default=default, metadata=declared)


def described(help: str, kind: Kind | None = None, flag: str = "", check: Any = None) -> Any:
    """Return the metadata for the `field` of a required option. The arguments are `option`'s."""
    return {"help": help, "kind": kind, "flag": flag, "check": check}


class Option(NamedTuple):
    """A declared option."""

    name: str
    default: Any  # MISSING if it is required
    unit: str
    help: str
    kind: Kind
    flag: str  # as typer spells it: --seed, or --relief/--no-relief
    check: Callable[[Any], object] | None

    @classmethod
    def of(cls, name: str, annotation: Any, declared: Field[Any]) -> "Option":
        """Complete what `option` was told from the field's name and type."""
        told = declared.metadata
        default = declared.default if declared.default_factory is MISSING else {}
        kind = told["kind"] or _kind_of(annotation)
        ending = next((each for each in _UNITS if name.endswith(each)), "")
        word = name.removesuffix(ending).replace("_", "-")
        can_switch_off = kind.written_as is bool and default is not False
        flag = told["flag"] or (f"--{word}/--no-{word}" if can_switch_off else f"--{word}")
        return cls(name, default, _UNITS.get(ending, ""), told["help"], kind, flag, told["check"])

    @property
    def key(self) -> str:
        """Its key in a study file: the flag, with underscores."""
        return self.flag.split("/")[0].lstrip("-").replace("-", "_").lower()

    @property
    def values(self) -> str:
        """The values that it takes, in words."""
        return f"{self.kind.description}, in {self.unit}" if self.unit else self.kind.description

    def read(self, value: Any) -> Any:
        """Return the value as the options keep it, or raise `InputError`."""
        if value is None and self.default is None:
            return None
        value = self.kind.read(self.name, value)
        if self.check is not None:
            self.check(value)
        return value

    def read_each(self, values: Any) -> tuple[Any, ...]:
        """Read several numbers to try for it, from a list, one number, or text such as `1,2%`."""
        return tuple(self.read(self.kind.from_word(self.name, item)) for item in as_items(values))


def _kind_of(annotation: Any) -> Kind:
    types = (annotation, *get_args(annotation))  # It may be a union, such as `bool | None`.
    for each in types:
        if get_origin(each) is Literal:
            return Choice(get_args(each))
    if Path in types or PathLike[str] in types:
        return Kind(Path, "path")
    if bool in types:
        return Kind(bool, "true or false")
    if list[str] in types:
        return Kind(list[str], "list of texts")
    if str in types:
        return Kind(str, "text")
    raise TypeError(f"an option of type {annotation} needs a kind, such as Number(0, 1)")


class Options:
    """The base of each options class: a frozen dataclass whose fields are declared by `option`.

    It reads and checks every field, and writes the Parameters section of the class's docstring.
    A class that also has rules across its fields extends `__post_init__`.
    """

    declared: ClassVar[Mapping[str, Option]] = {}  # by name

    def __init_subclass__(cls) -> None:
        cls.declared = declared = dict(cls.declared)
        for name, annotation in inspect.get_annotations(cls).items():
            value = vars(cls).get(name)
            if isinstance(value, Field) and "kind" in value.metadata:
                declared[name] = Option.of(name, annotation, value)
        summary, heading, examples = inspect.cleandoc(cls.__doc__ or "").partition("\n\nExamples\n")
        parameters = "\n".join(map(_numpydoc_entry, declared.values()))
        cls.__doc__ = f"{summary}\n\nParameters\n----------\n{parameters}{heading}{examples}"

    def __post_init__(self) -> None:
        for name, declared in self.declared.items():
            object.__setattr__(self, name, declared.read(getattr(self, name)))


def _numpydoc_entry(declared: Option) -> str:
    head = f"{declared.name} : {declared.values}"
    if declared.default is not MISSING:
        head += f", default {declared.default!r}"
    return f"{head}\n{textwrap.indent(textwrap.fill(declared.help, 90), '    ')}"
