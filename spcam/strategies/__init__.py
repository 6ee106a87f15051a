"""Strategies: which rows a picture needs."""

import importlib
import inspect
from collections.abc import Callable

from spcam import checks
from spcam.errors import InputError
from spcam.strategies.base import Request, Strategy
from spcam.types import Json

METHODS = ("auto", "sparse", "two-round", "tree", "walsh")


def start(method: str, request: Request, options: Json) -> Strategy:
    return checked(method, options)(request, **options)


def checked(method: str, options: Json) -> Callable[..., Strategy]:
    """Each method is a function of the same name in a module of the same name; its keywords are its options."""
    name = checks.choice("method", method, METHODS).replace("-", "_")
    function: Callable[..., Strategy] = getattr(importlib.import_module(f"spcam.strategies.{name}"), name)
    known = dict(list(inspect.signature(function).parameters.items())[1:])
    for option, value in options.items():
        if option not in known:
            raise InputError(f"method {method!r} has no option {option!r}; its options are {', '.join(known)}")
        if isinstance(known[option].default, bool) and not isinstance(value, bool):
            raise InputError(f"{option} must be True or False, not {value!r}")
    return function
