"""Importing what an extra installs."""

import importlib
from typing import Any

from spcam.errors import SpcamError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise SpcamError(f'{purpose} needs {package}, from the {extra} extra: pip install "spcam[{extra}]"') from None
