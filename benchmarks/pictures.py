"""Picture quality against the yardstick's fixed Walsh patterns, a side-by-side picture, and the speed table."""

import argparse
from pathlib import Path
from types import ModuleType

import numpy as np
import speed
from PIL import Image, ImageDraw, ImageFont
from skimage.metrics import structural_similarity
from synthetic import synthetic_scenes
from yard import DEFAULT, load_yardstick, table

import spcam
from spcam.quality import match

COLUMNS = ("tv-single", "walsh", "tree", "auto")
# scikit-image's other photographs. Nothing is tuned on these; they show how the lead carries over.
UNSEEN = (
    *("brick.png", "grass.png", "gravel.png", "moon.png", "page.png"),
    *("hubble_deep_field.jpg", "ihc.png", "retina.jpg", "motorcycle_left.png", "clock_motion.png"),
)
TARGETS = {(128, 1e-6): 1.5, (128, 1e-5): 1.2, (128, 1e-4): 0.3, (256, 1e-6): 2.0, (256, 1e-5): 1.5, (256, 1e-4): 0.3}


def pictures(yardstick: ModuleType, scene: np.ndarray, noise: float, share: float) -> list[np.ndarray]:
    """One for each column. spcam's all come through the yardstick's rig, and all use the default reconstruction."""
    masks = int(share * scene.size)
    ours = [yardstick.photograph(yardstick.Rig(scene, noise), len(scene), method, masks) for method in COLUMNS[1:]]
    return [yardstick.walsh_baseline(scene, masks, noise, pairs=False), *ours]


def scores(yardstick: ModuleType, scenes: list[np.ndarray], noise: float, share: float) -> np.ndarray:
    """[(PSNR, SSIM), scenes, columns]"""
    results = [
        [
            (yardstick.psnr(image, scene), structural_similarity(image.clip(0, 1), scene, data_range=1))
            for image in pictures(yardstick, scene, noise, share)
        ]
        for scene in scenes
    ]
    return np.moveaxis(results, -1, 0)


def cells(psnr: np.ndarray) -> list[object]:
    """The rival's mean PSNR, then each method's lead over it."""
    rival, *ours = psnr.mean(0)
    return [f"{rival:.2f}", *(f"{mean - rival:+.2f}" for mean in ours)]


def lab_profile(yardstick: ModuleType, scenes: list[np.ndarray]) -> None:
    """`auto` on the simulated `lab` bench, with all its defects, against Walsh pairs on a perfect one."""
    leads = []
    for scene in scenes:
        ours = spcam.Camera(spcam.open_device("sim", scene=scene), scene.shape).capture(masks="20%").reconstruct()
        rival = yardstick.walsh_baseline(scene, scene.size // 5, 0, pairs=True)
        leads.append(yardstick.psnr(match(ours, scene), scene) - yardstick.psnr(rival, scene))
    print(f"lab at 128x128 and 20%, against noiseless tv-pairs: {np.mean(leads):+.2f} dB, at worst {min(leads):+.2f}\n")


def side_by_side(yardstick: ModuleType, path: Path) -> None:
    size, caption, names = 256, 22, ("astronaut.png", "camera.png")
    sheet = Image.new("L", ((1 + len(COLUMNS)) * (size + 4) - 4, len(names) * (size + caption)), 255)
    for row, name in enumerate(names):
        scene = yardstick.load_scene(name, size)
        for column, image in enumerate([scene, *pictures(yardstick, scene, 1e-6, 0.1)]):
            left, top = column * (size + 4), row * (size + caption)
            sheet.paste(Image.fromarray(np.rint(255 * image.clip(0, 1)).astype(np.uint8)), (left, top))
            label = f"{COLUMNS[column - 1]}, {yardstick.psnr(image, scene):.1f} dB" if column else "scene"
            ImageDraw.Draw(sheet).text((left + 2, top + size + 2), label, 0, ImageFont.load_default(15))
    sheet.save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--yardstick", type=Path, default=DEFAULT)
    parser.add_argument("--picture", type=Path, default=Path(__file__).parents[1] / "docs/images/methods.png")
    parser.add_argument("--no-speed", action="store_true", help="leave out the speed table")
    arguments = parser.parse_args()
    yardstick = load_yardstick(arguments.yardstick)
    photographs = {size: [yardstick.load_scene(name, size) for name in yardstick.SCENES] for size in (128, 256)}

    rows = []
    for (size, noise), target in TARGETS.items():
        psnr = scores(yardstick, photographs[size], noise, 0.1)[0]
        rows.append([size, f"{noise:.0e}", *cells(psnr), f"+{target}", f"{(psnr[:, -1] - psnr[:, 0]).min():+.2f}"])
    table(["size", "noise", *COLUMNS, "target for auto", "auto's worst scene"], rows)

    rows = []
    for size, noise in TARGETS:
        psnr = scores(yardstick, [yardstick.load_scene(name, size) for name in UNSEEN], noise, 0.1)[0]
        lead = psnr[:, -1] - psnr[:, 0]
        rows.append([size, f"{noise:.0e}", *cells(psnr), f"{lead.min():+.2f} ({Path(UNSEEN[lead.argmin()]).stem})"])
    table(["size", "noise", *COLUMNS, "auto's worst scene"], rows)

    rows = []
    for share in (0.02, 0.05, 0.1, 0.25):
        psnr, ssim = scores(yardstick, photographs[128], 1e-5, share)
        rows.append([f"{share:.0%}", *(f"{a} ({b:.3f})" for a, b in zip(cells(psnr), ssim.mean(0), strict=True))])
    table(["masks", *COLUMNS], rows)

    scenes = synthetic_scenes(128, seed=1).items()
    table(["scene", *COLUMNS], [[name, *cells(scores(yardstick, [scene], 1e-5, 0.1)[0])] for name, scene in scenes])
    lab_profile(yardstick, photographs[128])
    side_by_side(yardstick, arguments.picture)
    if not arguments.no_speed:
        speed.report(yardstick)


if __name__ == "__main__":
    main()
