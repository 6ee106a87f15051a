"""Work in progress."""

from spcam.strategies.base import Request, Strategy
from spcam.strategies.walsh import walsh


def tree(request: Request, *, pairs: bool = False) -> Strategy:
    return walsh(request, pairs=pairs)
