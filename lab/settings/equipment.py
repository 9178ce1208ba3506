"""Keys under [bs] and [ms]: equipment that is driven from Python."""

from .fields import ClassName, Options, Table, setting


class EquipmentKeys(Table):
    title = "Equipment"

    array: ClassName | None = setting(
        None,
        "horn, phaser, scpi (a generator as the BS), or your own file.py:Class or module:Class, "
        "whose code is run.",
        flag=False,
    )
    array_options: Options = setting({}, "Keyword arguments for the array.", flag=False)
    receiver: ClassName | None = setting(
        None,
        "For the MS: pluto, ad936x, scpi, gnuradio, gnuradio-tone, or your own class likewise.",
        flag=False,
    )
    receiver_options: Options = setting({}, "Keyword arguments for the receiver.", flag=False)
    settle_s: float = setting(0.0, "How long to wait after setting beams.", flag=False, ge=0, le=60)
    discard: int = setting(0, "Stale captures to drop in each slot.", flag=False, ge=0, le=1000)
