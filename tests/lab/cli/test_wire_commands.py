"""`keygen`, and `emulate` with its serving flags, through the real program."""

import pytest

from support.cli import in_process, in_process_json, serving


@pytest.mark.slow
def test_a_run_through_curve_with_keys_from_keygen(tmp_path):
    for name in ("array", "host"):
        assert f"{name}.key_secret" in in_process("keygen", name, cwd=tmp_path).stdout
    keys = ("--secret-key", "array.key_secret", "--client-key", "host.key")
    small = ("--table-size", 8, "--no-trigger")
    with serving("emulate", "--seed", 3, *keys, *small, cwd=tmp_path) as urls:
        bench = tmp_path / "bench.toml"
        curve = 'server_key = "array.key"\nclient_key = "host.key_secret"'
        bench.write_text("".join(f'[{side}]\nurl = "{urls[side]}"\n{curve}\n' for side in urls))
        assert in_process_json("run", "--bench", bench)["slots"] == 31


def test_keygen_needs_a_name(tmp_path):
    assert "needs a name" in in_process("keygen", "", cwd=tmp_path, status=2).stderr
    assert not any(tmp_path.iterdir())
