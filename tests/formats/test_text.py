import pytest

from tests.formats.helpers import refusal
from tieline.formats import text
from tieline.formats.text import read_text, read_toml


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "file").write_bytes(f"name = 'Süd €'{line_end}size = 1{line_end}".encode(encoding))

    assert read_toml(tmp_path / "file") == {"name": "Süd €", "size": 1}


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file(tmp_path):
    (tmp_path / "file").write_bytes("Süd ".encode() + "20 °C".encode("cp1252"))

    assert read_text(tmp_path / "file") == "Süd 20 °C"


def test_another_code_page_can_be_named(tmp_path):
    (tmp_path / "file").write_bytes("Łódź".encode("cp1250"))

    assert read_text(tmp_path / "file", "cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"\x89PNG\0\0\0\r", "not a text file"),
        (b"a = 1\nb = ", "not valid TOML"),
        (b"a = " + b"[" * 9999, "nested"),
    ],
    ids=["picture", "cut short", "deep"],
)
def test_what_is_no_toml_is_refused(tmp_path, content, complaint):
    (tmp_path / "file").write_bytes(content)

    assert complaint in refusal(read_toml, tmp_path / "file")


def test_a_missing_file_a_folder_and_a_huge_file_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "huge").write_bytes(b"x" * (2**20 + 1))

    assert refusal(read_text, tmp_path / "absent") == f"{tmp_path / 'absent'}: no such file"
    assert "directory" in refusal(read_text, tmp_path)
    assert "limit of 1 MB" in refusal(read_text, tmp_path / "huge")
