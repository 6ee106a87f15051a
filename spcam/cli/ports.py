"""spcam ports"""

import json

import click
from serial.tools import list_ports

from spcam.cli import options, report


@click.command()
@options.json_option
def command(as_json: bool) -> None:
    """List the serial ports, USB ones first. No port is opened, because that resets some boards."""
    ports = [
        {
            "device": port.device,
            "description": None if port.description == "n/a" else port.description,
            "usb": None if port.vid is None else f"{port.vid:04x}:{port.pid or 0:04x}",
            "serial_number": port.serial_number,
        }
        for port in sorted(sorted(list_ports.comports()), key=lambda port: port.vid is None)
    ]
    if as_json:
        click.echo(json.dumps({"ports": ports}))
        return
    if not ports:
        click.echo(
            "No serial ports. Plug the board in with a data cable, or try one with: python -m firmware_sim --pty"
        )
    for port in ports:
        labelled = (("", "description"), ("USB ", "usb"), ("serial number ", "serial_number"))
        details = ", ".join(f"{label}{port[key]}" for label, key in labelled if port[key])
        click.echo(report.printable(f"{port['device']:<15} {details}".rstrip()))
