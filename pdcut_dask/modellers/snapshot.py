"""A copy of the user's function as it is now, with its keywords, closures and module globals."""

from __future__ import annotations

import dis
import functools
import io
import os
import pickle
import random
import sys
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np
from pandas.api.extensions import ExtensionArray

_GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
_CACHED = type(functools.cache(len))
_LIBRARIES = {"pdcut_dask", "pyomo"}
"""These may be installed from a checkout, where they would look like the user's own code."""


class Snapshot:
    """Raises whatever pickling does. A `Clone` of it shares no state with the original."""

    def __init__(self, creator: Callable[..., Any], keywords: dict[str, Any], names: Sequence[Any]) -> None:
        with _Copier(getattr(creator, "func", creator).__module__) as copier:
            copier.dump((creator, keywords, names))
            copier.dump(list(copier.generators))  # The memo makes these the same objects.
        self.data, self.generators = copier.file.getvalue(), copier.generators
        self.has_caches = copier.has_caches
        self.escapes = any(map(_escapes, copier.codes))
        """Whether its code can reach state of the user's that is not in the copy."""


class Clone:
    """What a snapshot's `data` hold."""

    def __init__(self, data: bytes) -> None:
        loader = pickle.Unpickler(io.BytesIO(data))
        (self.creator, self.keywords, self.names), self.generators = loader.load(), loader.load()
        self.contents()  # The first pickle of an instance leaves a note on its class.

    def contents(self) -> bytes:
        """Return bytes that change with the data, though not with the generators."""
        with _ContentsPickler() as pickler:
            pickler.dump((self.creator, self.keywords))
        return pickler.file.getvalue()


def module_generators() -> list[Any]:
    """Return those behind the functions of `numpy.random` and `random`, which no copy takes along."""
    return [_module_generator(index) for index in range(2)]


def states_of(generators: Sequence[Any]) -> list[Any]:
    """Return values that compare equal until a generator is drawn from or seeded."""
    return list(map(_state_of, generators))


def restore(generators: Sequence[Any], states: Sequence[Any]) -> None:
    for each, state in zip(generators, states, strict=True):
        if isinstance(each, random.Random):
            each.setstate(state)
        elif isinstance(each, np.random.RandomState):
            each.set_state(pickle.loads(state))
        else:
            getattr(each, "bit_generator", each).state = pickle.loads(state)


def advance(generators: Sequence[Any]) -> None:
    for each in generators:
        each.random_raw() if isinstance(each, np.random.BitGenerator) else each.random()


@contextmanager
def draws_undone() -> Iterator[None]:
    states = states_of(generators := module_generators())
    try:
        yield
    finally:
        restore(generators, states)


class _Copier(cloudpickle.Pickler):
    """Takes the user's modules by value. By name, their globals would be whatever they are when loaded."""

    def __init__(self, home: str | None = None) -> None:
        self.file, self._home, self._registered = io.BytesIO(), home, list[ModuleType]()
        self.generators, self.codes, self.has_caches = list[Any](), list[CodeType](), False
        self._shared = [id(each) for each in module_generators()]
        super().__init__(self.file)

    def __enter__(self) -> _Copier:
        return self

    def __exit__(self, *error: object) -> None:
        for module in self._registered:
            cloudpickle.unregister_pickle_by_value(module)

    def reducer_override(self, obj: Any) -> Any:
        if id(obj) in self._shared:
            return _module_generator, (self._shared.index(id(obj)),)
        if isinstance(obj, _GENERATORS):
            self.generators.append(obj)
        elif isinstance(obj, CodeType):
            self.codes.append(obj)
        elif isinstance(obj, ModuleType):
            self._take(obj.__name__)
        elif isinstance(obj, FunctionType):
            self._take(obj.__module__)
        elif isinstance(obj, _CACHED) and self._take(obj.__module__):
            self.has_caches = True
            return _cached, (obj.__wrapped__, obj.cache_parameters())
        elif isinstance(obj, type):
            return self._reduce_class(obj)
        return super().reducer_override(obj)

    def _reduce_class(self, kind: type) -> Any:
        if issubclass(kind, BaseException):  # The user's `except` must still catch it.
            return super().reducer_override(kind)
        self._take(kind.__module__)
        reduced = super().reducer_override(kind)
        if reduced is NotImplemented or len(reduced) == 2:
            return reduced
        # Given its tracking id, cloudpickle would load the copy's attributes into the user's own class.
        make, (*arguments, _, extra), *state = reduced
        return make, (*arguments, None, extra), *state

    def _take(self, name: str | None) -> bool:
        """Have the module pickled by value if it is the user's, and say whether it is."""
        if not name or name == "__main__" or (module := sys.modules.get(name)) is None:
            return True
        path = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
        if name.partition(".")[0] in _LIBRARIES or not _is_source(path, anywhere=name == self._home):
            return False
        if name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.append(module)
        return True


class _ContentsPickler(_Copier):
    """Its pickles are only compared. They leave out code, which cannot change and is slow to pickle."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, _GENERATORS):
            return tuple, ()
        if isinstance(obj, ExtensionArray) and (values := getattr(obj, "_ndarray", None)) is not None:
            return tuple, (values,)  # Its own pickle holds a cache, which a mere look-up fills.
        if isinstance(obj, FunctionType):
            # A copied function's globals are those that it uses; a library's function is its module's.
            if obj.__globals__ is getattr(sys.modules.get(obj.__module__), "__dict__", None):
                return str, (obj.__qualname__,)
            shared = {name: value for name, value in obj.__globals__.items() if not name.startswith("__")}
            cells = obj.__closure__
            return tuple, (), (shared, cells, obj.__defaults__, obj.__kwdefaults__, vars(obj))
        return super().reducer_override(obj)


def _module_generator(index: int) -> Any:
    functions: list[Any] = [np.random.get_state, random.getstate]
    return functions[index].__self__


def _state_of(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    return pickle.dumps(getattr(generator, "bit_generator", generator).state)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


@functools.cache
def _is_source(path: str | None, *, anywhere: bool = False) -> bool:
    """Tell whether a module's file or folder is Python source outside the installed libraries."""
    if not path or not (path.endswith(".py") or os.path.isdir(path)):
        return False
    if {"site-packages", "dist-packages"} & set(path.split(os.sep)):
        return anywhere
    return not os.path.realpath(path).startswith(os.path.realpath(sysconfig.get_path("stdlib")) + os.sep)


def _escapes(code: CodeType) -> bool:
    """Tell whether it rebinds a global, looks one up by a string, or imports a module of the user's."""
    for step in dis.get_instructions(code):
        if step.opname == "STORE_GLOBAL" or (
            step.opname == "LOAD_GLOBAL" and step.argval in ("globals", "eval")
        ):
            return True
        if step.opname == "IMPORT_NAME" and (top := step.argval.partition(".")[0]) not in _LIBRARIES:
            if top in ("", "__main__") or (spec := find_spec(top)) is None:  # As for a relative import.
                return True
            if _is_source(spec.origin or next(iter(spec.submodule_search_locations or ()), None)):
                return True
    return False
