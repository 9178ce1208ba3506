"""The `beamloop` command: its sub-commands, and how errors become a message and an exit status."""

import ast
import io
import logging
import sys
from collections.abc import Callable, Container
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from ..system.terminal import tell
from .help import Command, Group

COMMANDS = {
    "Train": ("run", "track", "check", "calibrate"),
    "Records": ("report", "replay", "export"),
    "Devices": ("init", "emulate", "serve", "conform", "ports", "keygen", "pilots"),
    "Research": ("study",),
}


class _GuardedCommand(Command):
    def invoke(self, ctx: Any) -> None:
        # Imported late, because the drivers bring NumPy and `--help` should not wait for it.
        from ...drivers.safety.endings import guarding
        from ...drivers.safety.transmitter import Transmitter

        Transmitter.in_doubt = False
        try:
            with guarding():
                super().invoke(ctx)
        except KeyboardInterrupt:
            raise typer.Exit(1 if Transmitter.in_doubt else 130) from None
        if Transmitter.in_doubt:
            raise typer.Exit(1)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"beamloop {version('beamloop')}")
        raise typer.Exit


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


def _app(words: Container[str]) -> typer.Typer:
    """Only the commands among `words` are loaded: all their flags would double the start-up."""
    app = typer.Typer(
        cls=Group,
        callback=beamloop,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
    )
    for panel, names in COMMANDS.items():
        for name in names:
            command = _loaded(name) if name in words else _listed(name)
            app.command(name, cls=_GuardedCommand, rich_help_panel=panel)(command)
    return app


def _loaded(name: str) -> Callable[..., None]:
    return getattr(import_module(f".commands.{name}", __package__), name)


def _listed(name: str) -> Callable[..., None]:
    """A stand-in for the list in `--help`, with the command's docstring read from its source."""

    def stand_in() -> None: ...

    source = Path(__file__).with_name("commands").joinpath(f"{name}.py").read_bytes()
    for node in ast.parse(source).body:
        if isinstance(node, ast.FunctionDef) and node.name == name:
            stand_in.__doc__ = ast.get_docstring(node)
    return stand_in


def __getattr__(name: str) -> typer.Typer:
    """`app` has every command in full, for the reference."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app([command for names in COMMANDS.values() for command in names])


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # legacy Windows code pages lack some signs
    try:
        _app(sys.argv[1:])()
    except KeyboardInterrupt:  # before Typer is ready to catch it
        sys.exit(130)
    except Exception as error:
        # Imported late, because the controller brings NumPy and `--help` should not wait for it.
        from ...controller.errors import BeamloopError, InputError

        if not isinstance(error, BeamloopError | OSError):
            raise
        tell(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
