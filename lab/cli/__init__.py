"""The `beamloop` command: its sub-commands, and how errors become a message and an exit status."""

import io
import logging
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..system.signals import ending_as_ctrl_c
from ..system.terminal import tell

COMMANDS = {
    "Train": ("run", "track", "check", "calibrate"),
    "Records": ("report", "replay", "export"),
    "Devices": ("init", "emulate", "serve", "conform", "ports", "keygen", "pilots"),
    "Research": ("study",),
}


def _without_types(parameters: list[Any]) -> list[Any]:
    """Typer would print "<bool>" after each flag that takes no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for _panel, _names in COMMANDS.items():
    for _name in _names:
        _module = import_module(f".commands.{_name}", __package__)
        app.command(_name, cls=_Command, rich_help_panel=_panel)(getattr(_module, _name))


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"beamloop {version('beamloop')}")
        raise typer.Exit


@app.callback()
def beamloop(
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Show wire traffic in hex on standard error.")
    ] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Train the beams of two millimetre-wave phased arrays, real or emulated."""
    if verbose:
        logging.basicConfig(format="%(relativeCreated)9.1f ms %(message)s")
        logging.getLogger("beamloop").setLevel(logging.DEBUG)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # legacy Windows code pages lack some signs
    try:
        with ending_as_ctrl_c():
            app()
    except KeyboardInterrupt:  # before Typer is ready to catch it
        sys.exit(130)
    except Exception as error:
        # Imported late, because the controller brings NumPy and `--help` should not wait for it.
        from ...controller.errors import BeamloopError, InputError

        if not isinstance(error, BeamloopError | OSError):
            raise
        tell(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
