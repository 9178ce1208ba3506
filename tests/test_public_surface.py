"""What is public is pinned. To add to it, run this file and commit the new lines."""

import inspect
from importlib import import_module
from pathlib import Path

import typer

from beamloop.lab.cli import app
from beamloop.lab.settings import Settings, Table

PINNED = Path(__file__).with_name("public_surface.txt")
MODULES = [
    "controller",
    "drivers",
    "drivers.conformance",
    "drivers.equipment",
    "drivers.pilots",
    "emulator",
    "lab.bench",
    "lab.calibration_file",
    "lab.channel_files",
    "lab.pattern_files",
    "lab.records",
    "lab.studies",
]
# Methods and properties that the manual names. Fields are pinned by their constructors.
MEMBERS = {
    "ArrayModel": "grid aim realize",
    "Board": "describe set_codewords set_transmitter capture",
    "Calibration": "bs_dead ms_dead",
    "Codewords": "idle slots weights",
    "Controller": "train track check calibrate inspect slots background",
    "DeviceServer": "serve_forever close",
    "Link": "bs ms readback noise_power sound apply",
    "Matrix": "matrix",
    "Path": "aod_deg aoa_deg aod_azimuth_elevation_deg aoa_azimuth_elevation_deg between",
    "Point": "mean proportion ratio rms",
    "Precoder": "precode",
    "Radio": "channel true_rate bound wiring_bound",
    "Rays": "matrix",
    "RecordingLink": "train track close",
    "Result": "streams rate_bps_hz",
    "Search": "find_paths",
    "Sounder": "noise_power warn sound sound_pairs",
    "WireLink": "wire_bytes sound apply hold close",
}
NOT_CONSTRUCTED = {
    "Array",
    "ArrayModel",
    "Board",
    "Link",
    "Precoder",
    "Receiver",
    "Search",
    "WireLink",
}


def signature(thing):
    """Names, kinds and plain defaults, which is what a caller can depend on."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return ""
    plain = (int, float, str, type(None))
    return str(
        inspect.Signature(
            [
                each.replace(
                    annotation=each.empty,
                    default=each.default
                    if each.default is each.empty or isinstance(each.default, plain)
                    else ...,
                )
                for each in parameters
            ]
        )
    ).replace("Ellipsis", "...")


def exported():
    for module in MODULES:
        loaded = import_module(f"beamloop.{module}")
        yield from ((module, name, getattr(loaded, name)) for name in sorted(loaded.__all__))


def flags():
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        spellings = (opt for each in command.params for opt in each.opts)
        yield name, sorted(opt for opt in spellings if opt.startswith("--"))


def keys(model=Settings, prefix=""):
    for name, field in model.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, Table):
            yield from keys(field.annotation, f"{name}.")
        else:
            yield prefix + name


def surface():
    for module, name, thing in exported():
        yield f"{module}.{name}{'' if name in NOT_CONSTRUCTED else signature(thing)}"
        for member in MEMBERS.get(name, "").split():
            yield f"{module}.{name}.{member}{signature(getattr(thing, member))}"
    for command, spellings in flags():
        yield " ".join(["beamloop", command, *spellings])
    yield " ".join(["bench file:", *sorted(keys())])


def test_the_surface_is_as_pinned():
    assert list(surface()) == PINNED.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
