"""Prints a vectors.json as the calls that vectors.c makes. Needs only the standard library."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def c_bytes(hexadecimal: str | None) -> str:
    escapes = "".join(f"\\x{byte:02x}" for byte in bytes.fromhex(hexadecimal or ""))
    return f'BYTES("{escapes}")'


def topic(name: str) -> str:
    return f"topic = {json.dumps(name)};"


def calls(vectors: dict[str, Any]) -> Iterator[str]:
    yield topic("crc")
    for case in vectors["crc"]:
        yield f"crc({c_bytes(case['data'])}, {case['crc']}ul);"
    yield topic("cobs")
    for case in vectors["cobs"]:
        frames = [f"00{encoding}00" for encoding in case["encodings"]]
        yield f"encodes({c_bytes(case['data'])}, {c_bytes(min(frames, key=len))});"
        yield from (f"decodes({c_bytes(frame)}, {c_bytes(case['data'])});" for frame in frames)
    for case in vectors["messages"]:
        yield topic(case["name"])
        message = case["message"]
        crc = int.from_bytes(bytes.fromhex(message[-8:]), "little")
        yield f"crc({c_bytes(message[:-8])}, {crc}ul);"
        yield f"encodes({c_bytes(message)}, {c_bytes(case['frame'])});"
        yield f"decodes({c_bytes(case['frame'])}, {c_bytes(message)});"
    yield topic("pilots")
    yield from (f'pilot({chain}, "{signs}");' for chain, signs in enumerate(vectors["pilots"]))
    for transcript in vectors["transcripts"]:
        yield from transcript_calls(transcript)


def transcript_calls(transcript: dict[str, Any]) -> Iterator[str]:
    device = dict(transcript["device"])
    ticket = device.pop("ticket")
    fields = ", ".join(f".{name} = {json.dumps(value)}" for name, value in device.items())
    yield topic(transcript["name"])
    yield f"boot((beamloop_config){{{fields}}}, {ticket}ul);"
    for number, step in enumerate(transcript["steps"]):
        yield topic(f"{transcript['name']}, step {number} ({step.get('note', '')})")
        if "wait_ms" in step:
            yield f"wait_ms({step['wait_ms']});"
        elif "pulse" in step:
            yield "pulse();"
        elif "error" in step:
            yield f"refuses({c_bytes(step['request'])}, {step['error']});"
        else:
            yield f"replies({c_bytes(step['request'])}, {c_bytes(step['reply'])});"
        yield f"transmitter_is({json.dumps(step['transmitter'])});"


if __name__ == "__main__":
    print(*calls(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))), sep="\n")
