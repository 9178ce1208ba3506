"""`beamloop pilots`"""

from pathlib import Path
from typing import Annotated, Any

import typer

# GNU Radio's file source is slow to loop a very short file.
_PERIODS = 64


def pilots(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path("pilots"),
    chains: Annotated[int, typer.Option(metavar="N", help="The BS's chains.")] = 3,
    sample_rate_hz: Annotated[
        float, typer.Option(metavar="HZ", help="Noted in the metadata. A sample is a chip.")
    ] = 2e6,
    amplitude: Annotated[
        float,
        typer.Option(metavar="A", help="Of full scale. Interpolation overshoots: leave room."),
    ] = 0.5,
) -> None:
    """Write each BS chain's transmit waveform as SigMF, for a file source to loop."""
    import importlib

    import numpy as np

    from ....controller.arrays.spec import MAX_CHAINS
    from ....controller.errors import InputError
    from ....controller.numeric import require_int, require_real
    from ....drivers import pilots as waveforms

    require_int("--chains", chains, 1, MAX_CHAINS)
    require_real("--sample-rate-hz", sample_rate_hz, 1, 1e12)
    require_real("--amplitude", amplitude, 1e-6, 1)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    try:
        sigmf: Any = importlib.import_module("sigmf")
    except ImportError:
        raise InputError(
            "Writing SigMF needs the `sigmf` extra: pip install 'beamloop[sigmf]'."
        ) from None

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {out}: {error.strerror}. Give --out another.") from error
    for chain, chips in enumerate(waveforms.pilots(chains)):
        data = out / f"chain{chain}.sigmf-data"
        np.tile(amplitude * chips, _PERIODS).astype("<c8").tofile(data)
        recording = sigmf.SigMFFile(
            data_file=data,
            global_info={
                "core:datatype": "cf32_le",
                "core:sample_rate": sample_rate_hz,
                "core:recorder": "beamloop",
                "core:description": f"The pilot of BS chain {chain}: {_PERIODS} periods of "
                f"{waveforms.PILOT_LENGTH} chips. Loop all chains from the same sample.",
            },
        )
        recording.add_capture(0)
        data.with_suffix(".sigmf-meta").write_text(recording.dumps() + "\n", encoding="utf-8")
        print(data)
