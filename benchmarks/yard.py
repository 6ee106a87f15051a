"""Loads the yardstick: the rival and the test rig, kept outside the project so that they share no code with it."""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType

DEFAULT = Path(__file__).resolve().parents[2] / "shared" / "yardstick.py"


def load_yardstick(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location("yardstick", path)
    if not path.is_file() or spec is None or spec.loader is None:
        sys.exit(f"{path} does not exist; give the place of yardstick.py with --yardstick")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def table(header: list[str], rows: list[list[object]]) -> None:
    """Print as Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
