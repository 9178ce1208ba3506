"""The emulator's channel that the settings describe: from a file, or drawn from a model."""

from collections.abc import Sequence

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...emulator.cdl import FACING_X, cdl_channel
from ...emulator.channels import Channel, clustered_channel, line_of_sight_channel, random_channel
from ...emulator.orientation import Orientation
from ...emulator.radio import Draw
from ..data_files.account import Say
from ..settings import EmulatorSettings
from ..settings.channel import CHANNEL_FILE_KEYS, MODEL_KEYS, ORIENTATION_KEYS
from ..system.terminal import tell


def channel_steps(
    emulator: EmulatorSettings,
    seed: int,
    default: Channel | None,
    say: Say,
    *,
    bs: ArraySpec,
    ms: ArraySpec,
) -> Sequence[Channel]:
    """The channel at each time step. `default` stands in where the settings say nothing."""
    given = emulator.model_fields_set
    if emulator.channel is not None:
        from ..channel_files import load_channels

        if unused := sorted(MODEL_KEYS & given):
            tell(f"Warning: a channel file is named, so {', '.join(unused)} had no effect.")
        choices = emulator.model_dump(include=set(CHANNEL_FILE_KEYS))
        return load_channels(emulator.channel, **choices, bs=bs, ms=ms, say=say)

    is_cdl = emulator.model.startswith("cdl-")
    if stray := sorted(CHANNEL_FILE_KEYS & (given - ORIENTATION_KEYS if is_cdl else given)):
        raise InputError(f"{stray[0]} applies to a channel file. Name one with --channel.")
    if default is not None and not MODEL_KEYS & given:
        return [default]
    if "spread_deg" in given and emulator.model != "clustered":
        raise InputError("spread_deg applies to clusters. Add --model clustered.")
    rng = Draw.CHANNEL.rng(seed)
    if is_cdl:
        if "paths" in given:
            raise InputError(f"The standard fixes {emulator.model}'s paths. Leave out --paths.")
        bs_stands, ms_stands = _in_cdl(emulator, "bs"), _in_cdl(emulator, "ms")
        profile = emulator.model.removeprefix("cdl-")
        return [cdl_channel(rng, profile, bs_orientation=bs_stands, ms_orientation=ms_stands)]
    if emulator.model == "clustered":
        return [
            clustered_channel(rng, emulator.paths, spread_deg=emulator.spread_deg, bs=bs, ms=ms)
        ]
    model = random_channel if emulator.model == "paper" else line_of_sight_channel
    return [model(rng, emulator.paths, bs=bs, ms=ms)]


def _in_cdl(emulator: EmulatorSettings, role: str) -> Orientation:
    given = emulator.model_dump(exclude_unset=True, exclude_none=True)
    rotation_deg = given.get(f"{role}_rotation_deg", (0, 0, 0))
    return Orientation(given.get(f"{role}_axis", FACING_X.axis), rotation_deg)
