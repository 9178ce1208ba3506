"""A diagnosis as `beamloop check` prints it: for a person, or as JSON."""

import shutil
import textwrap
from dataclasses import asdict

from ...controller.arrays.spec import ArraySpec
from ...controller.health.diagnosis import Diagnosis, Untested
from ...controller.numeric import decibels
from ...controller.wording import counted
from ..bench.opening import Bench
from ..system.terminal import printable

_LABEL_WIDTH = 12
_RANDOM_JITTER_DEG = 80  # an even spread round the circle has 104


def summarize(bench: Bench, diagnosis: Diagnosis) -> dict[str, object]:
    devices = {
        side: asdict(bench.devices[side]) | _plain(spec)
        for side, spec in (("bs", bench.bs), ("ms", bench.ms))
    }
    seed = {"seed": bench.emulation.seed} if bench.emulation else {}
    head = {"ok": not diagnosis.findings, "devices": devices, "readback": bench.readback}
    return {**head, **asdict(diagnosis), **seed}


def _plain(spec: ArraySpec) -> dict[str, object]:
    return {**vars(spec), "patterns": spec.patterns and {"directions": len(spec.patterns.cos)}}


def show(bench: Bench, diagnosis: Diagnosis) -> None:
    for side, spec in (("bs", bench.bs), ("ms", bench.ms)):
        device = bench.devices[side]
        firmware = f", firmware {device.firmware}" if device.firmware else ""
        _row(side.upper(), f"{device.identity}{firmware} ({device.url})")
        _row("", _array_in_words(spec))
    if bench.emulation:
        _row("Emulator", f"seed {bench.emulation.seed}")
    _row("Noise floor", f"{decibels(diagnosis.noise_power):.1f} dB in the device's units")
    _row("SNR", _snr(diagnosis))
    _row("Readback", _readback(bench.readback, diagnosis))

    horns = [side for side, spec in (("bs", bench.bs), ("ms", bench.ms)) if spec.elements == 1]
    if untested := tuple(each for each in diagnosis.untested if each.side not in horns):
        print("\nNot tested")
        for line in _untested(untested):
            _wrapped(line, "  ", "    ")
    for finding in diagnosis.findings:
        print()
        _wrapped(f"{finding.kind.upper()}: {finding.message}", "", "  ")
        # An element map must survive being pasted, so a remedy that holds one is not wrapped.
        if finding.element_map:
            print(f"  {finding.remedy}")
        else:
            _wrapped(finding.remedy, "  ", "  ")
    print()
    _wrapped(_verdict(diagnosis), "", "")


def _verdict(diagnosis: Diagnosis) -> str:
    slots = counted(diagnosis.slots, "slot")
    if diagnosis.findings:
        return f"{counted(len(diagnosis.findings), 'fault')} found in {slots}."
    if sides := sorted({str(each.side).upper() for each in diagnosis.untested if each.suspected}):
        return (
            f"Undecided after {slots}: either the channel is rich, or the elements of the "
            f"{' and the '.join(sides)} are off. `beamloop calibrate` settles which."
        )
    return f"No faults found in {slots}."


def _array_in_words(spec: ArraySpec) -> str:
    if spec.elements == 1:
        return "one antenna"
    size = counted(spec.elements, "fixed beam" if spec.beam_book else "element")
    parts = {
        size + f" in {spec.rows} rows" * (spec.rows > 1): True,
        "at given positions": spec.positions_wavelengths,
        "with measured patterns": spec.patterns,
        counted(spec.chains, "sub-connected chain" if spec.wiring else "chain"): True,
        counted(spec.phase_bits, "phase bit"): not spec.beam_book,
        "switches" if spec.can_disable else "no switches": not spec.beam_book,
        f"{spec.field_of_view_deg or 0:g}° of view": spec.field_of_view_deg,
    }
    return ", ".join(part for part, applies in parts.items() if applies)


def _snr(diagnosis: Diagnosis) -> str:
    if diagnosis.snr_db is None:
        return "no signal"
    return (
        f"{diagnosis.aligned_snr_db:.1f} dB with the best beams, "
        f"{diagnosis.snr_db:z.1f} dB before array gain"
    )


def _readback(declared: str, diagnosis: Diagnosis) -> str:
    if (measured := diagnosis.coherence) is None:
        return f"declared {declared}"
    phase = f"turns {measured.turn_deg:z.1f}° a slot, with {measured.jitter_deg:.1f}° rms of jitter"
    if measured.jitter_deg > _RANDOM_JITTER_DEG:
        phase = "is random from slot to slot"
    return f"declared {declared}, measured {measured.readback}: the phase {phase}"


def _untested(untested: tuple[Untested, ...]) -> list[str]:
    """One line for each, or for two that differ only in their side."""
    sides: dict[tuple[str, str], list[str]] = {}
    for each in untested:
        named = sides.setdefault((", ".join(each.kinds), each.reason), [])
        named += [each.side.upper()] if each.side else []
    return [
        f"{kinds} ({', '.join(named)}): {reason}" if named else f"{kinds}: {reason}"
        for (kinds, reason), named in sides.items()
    ]


def _row(label: str, text: str) -> None:
    one_line = printable(text).replace("\n", " ")
    print(f"{label:<{_LABEL_WIDTH}} {one_line}")


def _wrapped(text: str, first: str, rest: str) -> None:
    width = min(max(shutil.get_terminal_size().columns, 40), 100)
    print(
        textwrap.fill(
            text, width, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
        )
    )
