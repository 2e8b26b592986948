"""A digest of what a user's function or class is: its code, and every value that it refers to.

Its own name, comments, file and line numbers do not count. Libraries count by name alone.
"""

import copyreg
import dis
import hashlib
import importlib.util
import inspect
import site
import sys
import threading
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from gridfall.options.names import SIMULATORS

_SCALARS = (type(None), type(...), bool, int, float, complex, str, bytes)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))

# What Python itself notes in a class, and which says nothing about how it behaves.
_CLASS_NOTES = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__firstlineno__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__static_attributes__"),
    *("__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__"),
    *("__slotnames__", "_abc_impl"),
}
# And what it notes in each class below a Protocol. Stored digests leave these out for a subclass
# of a built-in simulator, and hold them for any other.
_PROTOCOL_NOTES = {"__abstractmethods__", "__subclasshook__", "_is_protocol"}


class Code(NamedTuple):
    """What was read of a user's simulator."""

    digest: str
    names: frozenset[str]  # of the attributes and globals that the code uses


class OpaqueError(Exception):
    """The code refers to a value whose state cannot be read, such as an open file."""


def read_code(simulator: Any) -> Code:
    """Return the digest of a class, function or other callable.

    Raises
    ------
    OpaqueError
        If the state of something that it refers to cannot be read.
    """
    inner = simulator
    while isinstance(inner, partial):
        inner = inner.func
    reader = _Reader(_package_of(inner))
    try:
        return Code(reader.digest(simulator), frozenset(reader.names))
    except RecursionError:
        raise OpaqueError("data that is nested too deeply") from None


class _Reader:
    """Walks from a value to all that it refers to. It calls and unpickles none of it."""

    def __init__(self, own_package: str) -> None:
        self.names: set[str] = set()
        self._own_package = own_package  # read as code, even if it is installed like a library
        self._seen: dict[int, tuple[Any, str]] = {}  # The value is kept so that its id stays its.

    def digest(self, value: Any) -> str:
        """Return the digest of a value. One that refers to itself goes by its place in the walk."""
        if type(value) in _SCALARS:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle {len(self._seen)}"
            text = repr([self.digest(part) for part in self._parts(value)])
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        """Return the values that together make a value what it is."""
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (set, frozenset):  # Their order changes from process to process.
            return ["set", *sorted(map(self.digest, value))]
        if kind in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
        if kind in _LOCKS:
            return ["lock"]
        if isinstance(value, ModuleType):
            return ["module", value.__name__]
        if isinstance(value, CodeType):
            arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
            code = value.co_code, value.co_exceptiontable
            return [code, arguments, value.co_names, value.co_consts]
        if self._is_from_library(value):
            return [_package_of(value), value.__qualname__]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, property):
            return [kind, value.fget, value.fset]
        if isinstance(value, cached_property):
            return [kind, value.func]
        if isinstance(value, staticmethod | classmethod):
            return [kind, value.__func__]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if self._is_library(_package_of(kind)) and "__wrapped__" in getattr(value, "__dict__", ()):
            return [kind, value.__wrapped__]  # A cached or compiled function.
        return self._state(value)

    def _function(self, function: FunctionType) -> list[Any]:
        """Return a function's code and defaults, and the globals and closures that it reads."""
        codes = list(_nested(function.__code__))
        names = sorted({name for code in codes for name in code.co_names})
        self.names.update(names)
        steps = [step for code in codes for step in dis.get_instructions(code)]
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = [function.__globals__.get(name) for name in sorted(loaded)]
        used += map(_contents, function.__closure__ or ())
        defaults = function.__defaults__, function.__kwdefaults__
        imported = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        return [
            function.__code__,
            defaults,
            vars(function),
            used,
            list(self._module_members([*used, *(function.__defaults__ or ())], names)),
            [self._imported_source(name, function) for name in imported],
        ]

    def _module_members(self, values: list[Any], names: list[str]) -> Iterator[Any]:
        """What code that uses these names can take from the user's modules among the values."""
        waiting = list(values)
        visited = set()
        while waiting:
            value = waiting.pop()
            if not isinstance(value, ModuleType) or value in visited:
                continue
            visited.add(value)
            if not self._is_library(value.__name__.partition(".")[0]):
                members = [vars(value)[name] for name in names if name in vars(value)]
                waiting += members
                yield from members

    def _imported_source(self, name: str, function: FunctionType) -> bytes | None:
        """A module that a function imports as it runs may not be loaded yet, so its file counts."""
        if name and self._is_library(name.partition(".")[0]):
            return None
        package = function.__globals__.get("__package__")
        for candidate in (name, f".{name}"):
            try:
                spec = importlib.util.find_spec(candidate, package)
            except (ImportError, ValueError):
                continue
            if spec is not None and spec.has_location and spec.origin is not None:
                return Path(spec.origin).read_bytes()
        return None

    def _class(self, kind: type) -> list[Any]:
        ancestors = {f"{base.__module__}:{base.__name__}" for base in kind.__mro__}
        extends_ours = any(name in SIMULATORS.values() for name in ancestors)
        notes = _CLASS_NOTES | _PROTOCOL_NOTES if extends_ours else _CLASS_NOTES
        members = [
            (name, member)
            for name, member in sorted(vars(kind).items())
            if name not in notes and not _is_slot(member)
        ]
        return [kind.__bases__, members]

    def _state(self, value: Any) -> list[Any]:
        """Any other object says what it is made of, as it does to be copied."""
        kind = type(value)
        try:
            if kind in copyreg.dispatch_table:
                recipe: Any = copyreg.dispatch_table[kind](value)
            else:
                recipe = value.__reduce_ex__(4)
        except Exception:  # Each type refuses in its own way.
            raise OpaqueError(f"a {kind.__name__}") from None
        if isinstance(recipe, str):
            return [kind, recipe]
        parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        if len(parts) > 2 and isinstance(parts[2], dict):
            parts[2] = {
                name: item
                for name, item in parts[2].items()
                if not isinstance(getattr(kind, str(name), None), cached_property)
            }
        return parts

    def _is_from_library(self, value: Any) -> bool:
        """Whether it is a class or function that a library offers under its name."""
        if not isinstance(value, type | FunctionType) or not self._is_library(_package_of(value)):
            return False
        if isinstance(value, type):
            # Classes that are made as a program runs can claim to be from `types` or `abc`.
            return value.__module__ not in ("types", "abc") or _is_importable(value)
        return _is_importable(value)

    def _is_library(self, package: str) -> bool:
        if package == "gridfall" or package in sys.stdlib_module_names:
            return True
        if package in ("", "__main__", self._own_package):
            return False
        try:
            spec = importlib.util.find_spec(package)
        except (ImportError, ValueError):
            return False
        if spec is None or spec.origin is None:
            return False
        installed = [*site.getsitepackages(), site.getusersitepackages()]
        return any(Path(spec.origin).is_relative_to(folder) for folder in installed)


def _package_of(value: Any) -> str:
    return str(getattr(value, "__module__", None) or "").partition(".")[0]


def _is_importable(value: Any) -> bool:
    found: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is value


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return None


def _is_slot(member: Any) -> bool:
    return inspect.ismemberdescriptor(member) or inspect.isgetsetdescriptor(member)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
