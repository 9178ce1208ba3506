import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.controller import InputError
from beamloop.lab.system.textfiles import decode, read_text

TEXT = "# Café, 45°\nurl = 'COM3'\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "f") == TEXT


def test_what_cannot_be_read_is_named(tmp_path):
    (tmp_path / "long").write_bytes(b"x" * 101)
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    (tmp_path / "mixed").write_bytes(codecs.BOM_UTF8 + b"a\nb\n45\xb0\n")
    for name, cause in [
        ("absent", "absent does not exist"),
        (".", "is a folder"),
        ("binary", "binary is not a text file"),
        ("mixed", "mixed, line 3: the text is not valid UTF-8"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)
    assert len(read_text(tmp_path / "long", max_bytes=101)) == 101
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(tmp_path / "long", max_bytes=100)


@given(st.sampled_from([b"", codecs.BOM_UTF8, codecs.BOM_UTF16, codecs.BOM_UTF32]), st.binary())
def test_any_bytes_give_clean_text_or_a_message(mark, data):
    try:
        text = decode(mark + data, "f")
    except InputError as error:
        assert str(error).startswith("f")
    else:
        assert not {"\r", "\0"} & set(text)
