"""`beamloop init`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from ...system.terminal import as_typed


class Kit(StrEnum):
    PHASER = "phaser"
    ADAR1000 = "adar1000"
    PLUTO = "pluto"
    SCPI = "scpi"
    SCPI_ENA = "scpi-ena"
    SCPI_FIELDFOX = "scpi-fieldfox"
    SCPI_PNA = "scpi-pna"
    SCPI_ZNB = "scpi-znb"
    DEVICES = "devices"
    GNURADIO = "gnuradio"
    CLASS = "class"


def _address(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel="Addresses to fill in")


def init(
    kit: Annotated[
        Kit,
        typer.Argument(
            case_sensitive=False,
            metavar="KIT",
            help=f"One of {', '.join(Kit)}. scpi-*: a family of network analysers. devices: two "
            "that speak the protocol. class: equipment that your code controls.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file.")] = Path("bench.toml"),
    uri: Annotated[str | None, _address("The Phaser's Pi, or the ADAR1000 board.", "URI")] = None,
    sdr_uri: Annotated[str | None, _address("The Pluto.", "URI")] = None,
    resource: Annotated[str | None, _address("The meter or the analyser.", "VISA")] = None,
    source_resource: Annotated[str | None, _address("The signal generator.", "VISA")] = None,
    bs: Annotated[str | None, _address("A BS that speaks the protocol.", "URL")] = None,
    ms: Annotated[str | None, _address("An MS that speaks the protocol.", "URL")] = None,
) -> None:
    """Write a commented bench file for a kit, and print the next commands. Overwrites nothing."""
    from ...bench.templates import BLANK, blanks_of, write_templates

    given = {"uri": uri, "sdr_uri": sdr_uri, "bs": bs, "ms": ms}
    given |= {"resource": resource, "source_resource": source_resource}
    addresses = {name: address for name, address in given.items() if address}
    written = write_templates(kit, out, addresses)
    print(f"Wrote {' and '.join(map(str, written))}.")
    if set(blanks_of(kit)) - set(addresses):
        print(f"Replace each {BLANK} in {out} with an address.")
    bench = f"--bench {as_typed(out)}"
    print("Put the source straight in front of the array, then:")
    print(f"  beamloop check {bench}")
    print(f"  beamloop calibrate {bench}")
    print("Move the source to any angle, then:")
    print(f"  beamloop run {bench} --calibration calibration.json --out first-run")
    print("  beamloop report first-run")
