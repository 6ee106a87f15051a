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
    """Each method is a function of the same name in a module of the same name; its keywords are its options."""
    name = checks.choice("method", method, METHODS).replace("-", "_")
    function: Callable[..., Strategy] = getattr(importlib.import_module(f"spcam.strategies.{name}"), name)
    known = list(inspect.signature(function).parameters)[1:]
    for option in options:
        if option not in known:
            raise InputError(f"method {method!r} has no option {option!r}; its options are {', '.join(known)}")
    return function(request, **options)
