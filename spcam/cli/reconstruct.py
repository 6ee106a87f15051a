"""spcam reconstruct"""

from pathlib import Path

import click

from spcam.capture import load
from spcam.cli import options, report
from spcam.reconstruct import METHODS


@click.command()
@click.argument("file")
@click.option("--method", type=click.Choice(METHODS), default="best", help="The solver. Default: best.")
@click.option("--wavelet", metavar="W", help="The basis for --method wavelet. Default: sym4.")
@click.option("--rounds", type=int, help="Use only this many rounds.")
@click.option("--calibration", metavar="FILE", help="Apply this calibration in place of the stored one.")
@options.json_option
@options.output_option("FILE with .png")
def command(
    file: str,
    method: str,
    wavelet: str | None,
    rounds: int | None,
    calibration: str | None,
    as_json: bool,
    output: str | None,
) -> None:
    """Make a picture from a capture file, finished or not."""
    capture = load(file)
    output = output or str(Path(file).with_suffix(".png"))
    report.check_output(output, file, capture.device.source.get("scene"))
    image = capture.reconstruct(method, rounds=rounds, calibration=calibration, wavelet=wavelet)
    used = {}
    if rounds is not None:
        masks = min(sum(map(len, capture.record.rounds[:rounds])), capture.masks)
        used = {"rounds": rounds, "masks": masks, "rig_seconds": capture.record.seconds_until(masks)}
    report.finish(capture, image, output, as_json, used)
