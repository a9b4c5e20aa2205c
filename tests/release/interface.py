"""The public names of `gateway.port` and `gateway.model`, in the form of `surface.py`."""

import ast
import dataclasses
import dis
import inspect
import pkgutil
from enum import Enum
from importlib import import_module
from typing import Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel

_PLAIN = (type(None), bool, int, float, str, tuple, Enum)


def describe(released=None):
    """Of the names that each module defines, or else of those in `released`, wherever they are now defined."""
    names = [path.split() for path in released if path.count(" ") == 1] if released else _defined()
    found = {}
    for module, name in names:
        try:
            value = getattr(import_module(module), name)
        except (ImportError, AttributeError):
            continue
        found |= _value(f"{module} {name}", value)
    return found


def _defined():
    for package in map(import_module, ("gateway.model", "gateway.port")):
        yield from ((package.__name__, name) for name in getattr(package, "__all__", ()))
        for each in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            module = import_module(each.name)
            for node in ast.parse(inspect.getsource(module)).body:
                for name in _bound(node):
                    if not name.startswith("_") and name != "log" and not isinstance(getattr(module, name), TypeVar):
                        yield each.name, name


def _bound(node):
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return [node.name]
    targets = node.targets if isinstance(node, ast.Assign) else [node.target] if isinstance(node, ast.AnnAssign) else []
    return [name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)]


def _value(path, value):
    if inspect.isclass(value):
        return _class(path, value)
    if inspect.isroutine(value):
        return _call(path, value)
    choices = get_args(value) if get_origin(value) is Literal else value if isinstance(value, tuple | frozenset) else ()
    return {path: sorted(f"={choice}" for choice in choices if isinstance(choice, str))}


def _call(path, function):
    found = {path: ["async" if inspect.iscoroutinefunction(function) else "plain call"]}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name == "self":
            continue
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found[f"{path} ({'*' if each.kind is each.VAR_POSITIONAL else '**'})"] = []
            continue
        traits = ["required"] if each.default is each.empty else ["optional"]
        traits += [f"default {each.default!r}"] * isinstance(each.default, _PLAIN)
        traits += [f"position {position}"] * (each.kind is not each.KEYWORD_ONLY)
        found[f"{path} ({each.name})"] = traits
    return found


def _class(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("gateway.")]
    found = {path: [f"is {base.__name__}" for base in kind.__mro__[1:-1] if base in ours or base in (Exception, tuple)]}
    if issubclass(kind, Enum):
        return found | {f"{path} {member.name}": [f"={member.value}"] for member in kind}
    if issubclass(kind, BaseModel):
        found |= {f"{path} {name}": ["required"] * each.is_required() for name, each in kind.model_fields.items()}
    elif any("__init__" in vars(base) or "__new__" in vars(base) for base in ours):
        found |= _call(f"{path} __init__", kind.__new__ if issubclass(kind, tuple) else kind.__init__)
    fields = [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for base in ours:
        for name in (*fields, *inspect.get_annotations(base), *vars(base), *_set_on_self(base)):
            if not name.startswith(("_", "model_")) and f"{path} {name}" not in found:
                member = getattr(kind, name, None)
                found |= _call(f"{path} {name}", member) if inspect.isroutine(member) else {f"{path} {name}": []}
    for name in getattr(kind, "__abstractmethods__", ()):
        found[f"{path} {name}"] = [*found.get(f"{path} {name}", ()), "required"]
    return found


def _set_on_self(kind):
    """The attributes that a hand-written `__init__` sets."""
    if dataclasses.is_dataclass(kind) or "__init__" not in vars(kind):
        return []
    return [each.argval for each in dis.get_instructions(kind.__init__) if each.opname == "STORE_ATTR"]
