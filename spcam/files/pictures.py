"""Writing a reconstructed image."""

import os
from pathlib import Path

import numpy as np
from PIL import Image

from spcam.errors import FileError, InputError
from spcam.types import Array

SUFFIXES = (".png", ".tif", ".tiff", ".npy")


def check_picture_path(path: str | os.PathLike[str]) -> None:
    """Refuse now what `write_picture` would refuse later."""
    path = Path(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot write {path}: a picture's name must end in {', '.join(SUFFIXES)}")
    if not path.parent.is_dir():
        raise FileError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise FileError(f"cannot write {path}: it is a folder")


def to_unit(image: Array, white: float | None = None) -> Array:
    """Scale to 0..1 for display, as grey or RGB. Without a known `white`, the brightest pixel is white."""
    if image.ndim == 3 and image.shape[2] != 3:
        image = image.mean(2)
    return np.clip(image / (white or max(float(image.max()), np.finfo(float).tiny)), 0, 1)


def write_picture(path: str | os.PathLike[str], image: Array, white: float | None = None) -> None:
    """PNG is scaled to 8 bits. TIFF (float32, a page for each channel) and .npy keep the values."""
    check_picture_path(path)
    suffix = Path(path).suffix.lower()
    try:
        if suffix == ".png":
            Image.fromarray(np.rint(255 * to_unit(image, white)).astype(np.uint8)).save(path)
        elif suffix == ".npy":
            with open(path, "wb") as file:
                np.save(file, image)
        else:
            first, *rest = map(Image.fromarray, np.moveaxis(np.atleast_3d(image), -1, 0).astype(np.float32))
            first.save(path, save_all=True, append_images=rest)
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror or error}") from None
