"""`beamloop conform`"""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...settings.arrays import ArrayKeys
from ...settings.devices import DeviceKeys
from ...settings.link import LinkKeys
from ...system.terminal import console, print_json, printable
from ..options import AsJson, flag_of, load_side

if TYPE_CHECKING:
    from ....drivers import Greeting
    from ....drivers.conformance.suite import Report, Verdict

_MOST_LISTED = 12
_UNSEEN = (
    "One wire cannot show the pilots, the phase sign, the element order, trigger pulses, or what "
    "the transmitter does between messages. `beamloop check` tests the signals of a whole bench."
)


def conform(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="The BS or MS: a serial port or a ZMQ endpoint.")
    ],
    transmit: Annotated[
        bool,
        typer.Option(
            "--transmit",
            help="Also switch a BS's transmitter on, briefly, and pulse its trigger line.",
        ),
    ] = False,
    wiring: Annotated[str | None, flag_of(ArrayKeys, "wiring", "LIST")] = None,
    beam_book: Annotated[bool, flag_of(ArrayKeys, "beam_book")] = False,
    baud: Annotated[int | None, flag_of(DeviceKeys, "baud", "N")] = None,
    dtr: Annotated[bool, flag_of(DeviceKeys, "dtr")] = False,
    server_key: Annotated[Path | None, flag_of(DeviceKeys, "server_key", "FILE")] = None,
    client_key: Annotated[Path | None, flag_of(DeviceKeys, "client_key", "FILE")] = None,
    timeout_s: Annotated[float | None, flag_of(LinkKeys, "timeout_s", "S")] = None,
    as_json: AsJson = False,
) -> None:
    """Test one device against the protocol; each failure names its section of protocol.md."""
    from ....drivers import Endpoint, conformance

    settings = load_side("bs", None, wiring=wiring, baud=baud, timeout_s=timeout_s)
    report = conformance.conform(
        Endpoint(url, baud=baud, dtr=dtr, server_key=server_key, client_key=client_key),
        transmit=transmit,
        wiring=settings.bs.wiring,
        beam_book=beam_book,
        timeout_s=settings.timeout_s,
        on_result=None if as_json else _show,
    )
    if as_json:
        print_json(_as_json(url, report))
    else:
        _sum_up(url, report, told=bool(wiring or beam_book))
    if report.failures:
        raise typer.Exit(1)


def _show(result: "Verdict") -> None:
    if result.outcome == "passed":
        _say(f"ok    {result.section:<5} {result.rule}")
    elif result.outcome == "failed":
        _say(f"FAIL  {result.section:<5} {result.rule}", "bold red")
        _say(f"{'':12}Section {result.section}: {result.detail.rstrip('.')}.", "red")


def _sum_up(url: str, report: "Report", *, told: bool) -> None:
    _list_skipped([result for result in report.results if result.outcome == "skipped"])
    counts = Counter(result.outcome for result in report.results)
    totals = f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped"
    name = f"The {_name(report.device)} at {url}"
    _say("")
    if report.failures:
        listed = ", ".join(dict.fromkeys(result.section for result in report.failures))
        _say(f"{name} does not conform: {totals}.", "bold red")
        _say(f"See section {listed} of firmware_specs/protocol.md.")
        if not told and any("got BAD_VALUE" in result.detail for result in report.failures):
            _say("If it is sub-connected or has fixed beams, give --wiring or --beam-book.")
    else:
        _say(f"{name} conforms: {totals}.", "bold green")
        _say(_UNSEEN, "dim")


def _list_skipped(skipped: "list[Verdict]") -> None:
    """By reason. A long list would push the failures off the screen, so it gives only sections."""
    for reason in dict.fromkeys(result.detail for result in skipped):
        group = [result for result in skipped if result.detail == reason]
        _say(f"\nSkipped {len(group)} ({reason}):", "dim")
        if len(group) > _MOST_LISTED:
            _say("      sections " + ", ".join(dict.fromkeys(r.section for r in group)), "dim")
        else:
            for result in group:
                _say(f"      {result.section:<5} {result.rule}", "dim")


def _name(device: "Greeting | None") -> str:
    if device is None:
        return "device"
    return device.role.upper() + (f' "{device.identity}"' if device.identity else "")


def _say(line: str, style: str | None = None) -> None:
    console().print(printable(line), style=style, soft_wrap=True)


def _as_json(url: str, report: "Report") -> dict[str, Any]:
    fields = ("role", "vendor", "model", "serial", "firmware")
    return {
        "url": url,
        "device": report.device and {name: getattr(report.device, name) for name in fields},
        "passed": not report.failures,
        "checks": [asdict(result) for result in report.results],
    }
