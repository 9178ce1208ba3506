"""The flags that several commands share, each tied to the bench-file key that it overrides."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer


class Flag(NamedTuple):
    name: str
    kind: type
    metavar: str | None
    keys: str  # separated by spaces
    help: str


class Group(NamedTuple):
    title: str
    flags: tuple[Flag, ...]


def _emulator(name: str, kind: type, metavar: str | None, help: str) -> Flag:
    return Flag(name, kind, metavar, f"emulator.{name}", help)


def _training(name: str, kind: type, metavar: str, help: str) -> Flag:
    return Flag(name, kind, metavar, f"defaults.{name}", help)


def _sizes(name: str, what: str, default: int) -> tuple[Flag, ...]:
    """The flag for both sides comes first, so that a flag for one side wins."""
    return (
        Flag(name, int, "N", f"bs.{name} ms.{name}", f"{what} on each side. Default {default}."),
        Flag(f"bs_{name}", int, "N", f"bs.{name}", "The same for the BS alone."),
        Flag(f"ms_{name}", int, "N", f"ms.{name}", "The same for the MS alone."),
    )


def serving_option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Serving")


DEVICES = Group(
    "Devices (with none named, the emulator starts)",
    (
        Flag("bs", str, "URL", "bs.url", "The base station: a serial port or a ZMQ endpoint."),
        Flag("ms", str, "URL", "ms.url", "The mobile."),
        Flag("baud", int, "N", "bs.baud ms.baud", "For serial ports. Default 115200."),
        Flag("sync", str, "MODE", "sync", "auto (default), trigger or stepped."),
        Flag("timeout_s", float, "S", "timeout_s", "Give up on a late reply. Default 2."),
    ),
)
CALIBRATION = Group(
    DEVICES.title, (Flag("calibration", str, "FILE", "calibration", "From `beamloop calibrate`."),)
)
TRAINING = Group(
    "Training",
    (
        _training("streams", int, "N", "Default 3, or as many as the link can carry."),
        _training("search", str, "NAME", "hibs (default), adaptive, sweep, sparse or power-only."),
        _training("precoder", str, "NAME", "lc-hpc (default), eigen or sp-hpc."),
        _training("data_to_pilot_db", float, "DB", "Data SNR over pilot SNR. Default 0."),
        _training("max_slots", int, "N", "The budget of adaptive or power-only."),
        _training("max_paths", int, "N", "How many paths power-only lists."),
        _training("oversampling", int, "K", "For hibs, sweep and sparse. Default 2."),
        _training("start_layer", int, "N", "The first layer of hibs. Default 2."),
        _training("branching", int, "M", "2 (default) or 4, for hibs."),
    ),
)
EMULATOR = Group(
    "Emulator",
    (
        _emulator("via", str, "WIRE", "zmq (default), serial or direct (no wire)."),
        _emulator("seed", int, "N", "Picks channel and noise. Drawn and shown if left out."),
        _emulator("snr_db", float, "DB", "Pilot SNR before array gain. Default 10."),
        *_sizes("elements", "Elements", 32),
        *_sizes("chains", "RF chains", 3),
        *_sizes("phase_bits", "Phase bits", 6),
        _emulator("readback", str, "KIND", "coherent, per-slot or power."),
        _emulator("flaws", str, "LIST", "none (default), typical, or such as typical,bs.dead=3+7."),
        _emulator("faults", str, "LIST", "Wire faults, such as lost=0.05,banner."),
        _emulator("sample_level", bool, None, "Send and correlate real pilots."),
    ),
)
CHANNEL = Group(
    "Emulated channel",
    (
        _emulator("model", str, "NAME", "paper (default), line-of-sight or clustered."),
        _emulator("paths", int, "N", "Paths, or clusters, of the model. Default 4."),
        _emulator("spread_deg", float, "DEG", "The rms spread of a cluster. Default 3."),
        _emulator("channel", str, "FILE", "A path list (CSV), a matrix (.npy, .mat) or NIST Q-D."),
        _emulator("link", str, "TX,RX", "Q-D: the two nodes."),
        _emulator("node_arrays", str, "TX,RX", "Q-D: which array of each node."),
        _emulator("step", int, "N", "Q-D: the time step. Default 0."),
        _emulator("carrier_hz", float, "HZ", "Q-D: the carrier. Default 60e9."),
        _emulator("bs_axis", str, "AXIS", "Q-D: the BS array lies along x (default), y or z."),
        _emulator("ms_axis", str, "AXIS", "Q-D: the same for the MS."),
        _emulator("variable", str, "NAME", ".mat: the matrix, if there are several."),
    ),
)
BENCH = (DEVICES, EMULATOR, CHANNEL)

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
SecretKey = Annotated[Path | None, serving_option("CURVE: this server's .key_secret file.", "FILE")]
ClientKeys = Annotated[
    list[Path] | None,
    serving_option("CURVE: the .key file of a host to admit. Repeatable.", "FILE"),
]
Insecure = Annotated[
    bool, serving_option("Allow an address beyond loopback with no keys.", None, "--insecure")
]
_BenchFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A bench file (TOML). Flags override it.")
]

Command = Callable[..., None]


def with_settings(*groups: Group) -> Callable[[Command], Command]:
    """Give a command `--bench` and these flags, and pass it the `Settings` as first argument."""
    flags = [(flag, group.title) for group in groups for flag in group.flags]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(*, bench: Path | None, **given: Any) -> None:
            from ..bench.bench_file import Override, load_settings

            overrides = [
                Override(_spelling(flag), key, value)
                for flag, _ in flags
                if (value := given.pop(flag.name)) is not None
                for key in flag.keys.split()
            ]
            command(load_settings(bench, overrides), **given)

        own = list(inspect.signature(command).parameters.values())[1:]
        parameters = [
            *(parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own),
            _parameter("bench", _BenchFile),
            *(_parameter(flag.name, _annotation(flag, title)) for flag, title in flags),
        ]
        # Typer reads a command's flags from these two.
        with_flags.__dict__["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate


def _spelling(flag: Flag) -> str:
    return "--" + flag.name.replace("_", "-")


def _annotation(flag: Flag, title: str) -> Any:
    option = typer.Option(
        _spelling(flag), metavar=flag.metavar, help=flag.help, rich_help_panel=title
    )
    annotated: Any = Annotated
    return annotated[flag.kind | None, option]


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
