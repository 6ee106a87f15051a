"""Synthetic scenes unlike photographs, to keep the methods honest away from the benchmark's eight."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter


def synthetic_scenes(size: int, seed: int = 0) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:size, :size] / size

    def unit(image: np.ndarray) -> np.ndarray:
        return (image - image.min()) / np.ptp(image)

    def drawn(image: Image.Image) -> np.ndarray:
        return np.asarray(image.reduce(4)) / 255

    shapes, page = Image.new("L", (4 * size, 4 * size), 30), Image.new("L", (4 * size, 4 * size), 230)
    for left, top, width, height in rng.random((12, 4)) * [3, 3, 1.5, 1.5] * size:
        draw = ImageDraw.Draw(shapes)
        (draw.ellipse if rng.random() < 0.6 else draw.rectangle)(
            (left, top, left + width, top + height), fill=int(rng.integers(256))
        )
    words = "\n".join("".join(rng.choice(list("aeilmnorstgk  "), 30)) for _ in range(14))
    ImageDraw.Draw(page).text((8, 0), words, fill=20, font=ImageFont.load_default(size // 3))
    stars = np.zeros((size, size))
    stars[tuple(rng.integers(size, size=(2, 25)))] = rng.uniform(0.3, 1, 25)
    frequency = np.hypot(*np.meshgrid(np.fft.rfftfreq(size), np.fft.fftfreq(size))) + 1 / size
    noise = rng.normal(size=(size, size))
    return {
        "shapes": drawn(shapes),
        "page": drawn(page),
        "stars": unit(gaussian_filter(stars, 0.8)),
        "clouds": unit(np.fft.irfft2(np.fft.rfft2(noise) / frequency**1.3)),
        "grain": unit(gaussian_filter(noise, 1.2)),
        "rings": 0.5 + 0.4 * np.cos(120 * ((x - 0.4) ** 2 + (y - 0.55) ** 2)),
        "chequers": 0.1 + 0.8 * ((7.3 * x // 1 + 7.3 * y // 1) % 2),
        "grating": 0.5 + 0.4 * np.sin(2 * np.pi * size * (x / 9.3 + y / 31)),
    }
