"""A digest of a Python object's code and state, the same in every process.

Code is read from memory and not from its source, which a notebook lacks and an editor may have
changed since. Names of files and modules, line numbers, addresses and the order of sets are left
out. Installed libraries count by name.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path, PurePath
from types import CodeType, FunctionType, GeneratorType, MethodType, ModuleType

import numpy as np

_DEEPEST = 100
_OUR_PACKAGES = {"prosumer_env", "prosumer_agents", "prosumer_grids"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(Ellipsis))


def digest_of(agent: object, *, of_memory: bool = False) -> str:
    """Hash a class, a function or an object, together with all that it refers to.

    The default digest identifies the agent of a saved run. With `of_memory`, the digest instead
    tells whether a run has changed the agent: a function's attributes and a generator's position
    count, and numbers held by a `cached_property` do not.
    """
    kind = agent if isinstance(agent, type) else type(agent)
    authors = [base.__module__ for base in kind.__mro__ if "act" in vars(base)]
    authors += [agent.__module__] if isinstance(agent, FunctionType) else []
    walk = _MemoryDigests if of_memory else _Digests
    return walk({_package(module) for module in authors} - _OUR_PACKAGES).of(agent).hex()


class _Digests:
    """One recursive pass over an object and all that it refers to, which hashes each part once.

    The code of `own_packages` is hashed even if they are installed, like a library.
    """

    def __init__(self, own_packages: set[str]) -> None:
        self._own_packages = own_packages
        self._seen: dict[int, tuple[object, bytes]] = {}  # Holding an object keeps its id unique.

    def of(self, value: object, depth: int = 0) -> bytes:
        if type(value) in _PLAIN:
            text = hex(value) if type(value) is int else ascii(value)
            return hashlib.sha256(text.encode()).digest()
        if id(value) not in self._seen and depth < _DEEPEST:
            self._seen[id(value)] = value, b"a cycle at depth %d" % depth
            self._seen[id(value)] = value, self._of_new(value, depth + 1)
        return self._seen.get(id(value), (value, b"too deep"))[1]

    def _of_new(self, value: object, depth: int) -> bytes:
        digest = hashlib.sha256(type(value).__name__.encode())
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            digest.update(f"{value.dtype} {value.shape}".encode() + value.tobytes())
        elif isinstance(value, set | frozenset):
            digest.update(b"".join(sorted(self.of(item, depth) for item in value)))
        elif type(value) is dict:  # One that was filled from a set has no stable order.
            digest.update(b"".join(sorted(self.of(pair, depth) for pair in value.items())))
        else:
            for part in self._parts(value):
                digest.update(self.of(part, depth))
        return digest.digest()

    def _parts(self, value: object) -> list[object]:
        match value:
            case list() | tuple() if type(value) in (list, tuple):
                return [*value]
            case type():
                return self._class_parts(value)
            case FunctionType():
                return self._function_parts(value)
            case CodeType():
                names = value.co_names, value.co_varnames, value.co_freevars
                return [value.co_code, value.co_exceptiontable, value.co_consts, *names]
            case MethodType():
                return [value.__func__, value.__self__]
            case property():
                return [value.fget, value.fset]
            case cached_property():
                return [value.func]
            case ModuleType():
                return [value.__name__]
            case PurePath():
                return [str(value)]
        return _object_parts(value)

    def _class_parts(self, kind: type) -> list[object]:
        if self._is_library(kind.__module__):
            return [_package(kind.__module__), kind.__qualname__]
        members = {
            name: member
            for name, member in vars(kind).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        return [kind.__name__, kind.__bases__, members]

    def _function_parts(self, function: FunctionType) -> list[object]:
        # A decorator copies `__module__` from what it wraps, but keeps its own globals.
        module = str(function.__globals__.get("__name__"))
        if self._is_library(module):
            return [_package(module), function.__qualname__, vars(function).get("__wrapped__")]
        enclosed = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                enclosed.append(cell.cell_contents)
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, *defaults, enclosed, self._globals_of(function)]

    def _globals_of(self, function: FunctionType) -> dict[str, object]:
        """Find the globals that a function reads, and what it takes from the user's modules."""
        found: dict[str, object] = {}
        name, scope = "", dict[str, object]()
        for step in _instructions(function.__code__):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                name, scope = "", function.__globals__
            elif step.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                scope = {}
            if not (scope and step.argval in scope):
                scope = {}
                continue
            name += f".{step.argval}"
            value = found[name] = scope[step.argval]
            own = isinstance(value, ModuleType) and not self._is_library(value.__name__)
            scope = vars(value) if own else {}
        return found

    def _is_library(self, module: str) -> bool:
        package = _package(module)
        return package not in self._own_packages and _is_installed(package)


class _MemoryDigests(_Digests):
    """The pass behind `digest_of(…, of_memory=True)`, which hashes what an agent remembers."""

    def _parts(self, value: object) -> list[object]:
        if isinstance(value, GeneratorType):
            frame = value.gi_frame
            return [frame.f_lasti, dict(frame.f_locals)] if frame else []
        parts = super()._parts(value)
        if isinstance(value, FunctionType):
            return [*parts, vars(value)]
        attributes = getattr(value, "__dict__", None)
        if not isinstance(attributes, dict) or isinstance(value, ModuleType):
            return parts
        kept = {
            name: own
            for name, own in attributes.items()
            if not isinstance(getattr(type(value), name, None), cached_property)
            or not isinstance(own, (*_PLAIN, np.generic, np.ndarray))
        }
        if len(kept) == len(attributes):
            return parts
        return [(kept or None) if part is attributes else part for part in parts]


def _object_parts(value: object) -> list[object]:
    """List what `copy` would need to rebuild an object. A lock or open file has only its type."""
    if hasattr(type(value), "detach") and hasattr(type(value), "numpy"):
        return [value.detach().cpu().tolist()]  # type: ignore[attr-defined]  # A tensor.
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    attributes = getattr(value, "__dict__", {})
    if callable(value) and "__wrapped__" in attributes:  # A compiled or a cached function.
        return [attributes["__wrapped__"]]
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:  # Each type refuses in its own way.
        return [type(value), dict(value if isinstance(value, Mapping) else attributes)]
    if isinstance(recipe, str):
        return [type(value), recipe]
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _package(module: str | None) -> str:
    return str(module).partition(".")[0]


@cache
def _is_installed(package: str) -> bool:
    if package in _OUR_PACKAGES or package in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(package), "__file__", None)
    if package == "__main__" or not file:
        return False
    path = Path(file)
    in_a_site = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_a_site or path.is_relative_to(sysconfig.get_path("stdlib"))
