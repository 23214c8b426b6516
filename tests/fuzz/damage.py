"""Seeded damage to text and to bytes."""

import io
import re
import zipfile

NUMBERS = [
    *("0", "1", "2", "4", "7", "-1", "0.5", "1000", "1e14", "1e-8", "2147483648"),
    *("1e308", "1e300", "1e-320", "1e-300", "9" * 400, "nan", "inf"),
]
ODDITIES = [
    *NUMBERS,
    *"[](){}<>'\"%;,=:.-\\/\n\r\t\0 @!~#*&0²İ\xa0\u2028\u202e",
    *("null", "true", "[]", '""', "{}", "//", "", "1970-01-01", "9999-12-31T23:59:59-12:00", "24:00"),
]
# Each is harmful to OpenDSS, if it escapes from the value or the name that it is put in.
STOWAWAYS = [
    f"{closing} {words} daily={opening}"
    for opening, closing in ('""', "''", "()", "[]", "{}", "  ", "\t,")
    for words in ("debugtrace=yes", "usermodel=missing.so", "action=dblsave")
]


def in_text(content, chance, oddities=ODDITIES):
    pieces = re.findall(r"[\w.]+|\W", content.decode())
    if chance.random() < 0.5:
        return _in_its_words(pieces, chance)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, oddity = chance.randrange(len(pieces)), chance.choice(oddities)
        middle = chance.randint(0, len(pieces[at]))
        within = pieces[at][:middle] + oddity + pieces[at][middle:]
        quoted = chance.choice(['"{}"', "'{}'", "({})", "[{}]", "{{{}}}"]).format(within)
        pieces[at] = chance.choice([oddity, oddity, within, quoted, chance.choice(pieces), pieces[at] * 2])
    text = "".join(pieces).encode()
    return in_bytes(text, chance) if chance.random() < 0.1 else text


def _in_its_words(pieces, chance):
    """The syntax stays sound, so that the damage reaches what lies behind it."""
    numbers = [at for at, piece in enumerate(pieces) if re.fullmatch(r"[\d.]+", piece)]
    words = [at for at, piece in enumerate(pieces) if piece[0].isalpha()]
    for _ in range(chance.choice([1, 1, 2])):
        if numbers and chance.random() < 0.6:
            pieces[chance.choice(numbers)] = chance.choice(NUMBERS)
        else:
            pieces[chance.choice(words)] = pieces[chance.choice(words)]
    return "".join(pieces).encode()


def in_a_script(content, chance):
    return in_text(content, chance, ODDITIES + 2 * STOWAWAYS)


def in_bytes(content, chance):
    at, other = (chance.randrange(len(content) + 1) for _ in range(2))
    before, after = content[:at], content[at:]
    flipped = bytes([after[0] ^ 1 << chance.randrange(8)]) + after[1:] if after else b""
    endings = [b"", flipped, flipped, after[1:], chance.randbytes(1) + after[1:], content[other:]]
    return before + chance.choice([*endings, b"\xff" * 9 + after])


def in_a_zip(content, chance):
    """Mostly within one of its files, since a checksum catches nearly all else."""
    if chance.random() < 0.15:
        return in_bytes(content, chance)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    name = chance.choice([name for name in parts if not re.search("theme|docProps", name)])
    return zipped(parts | {name: in_text(parts[name], chance)})


def zipped(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return content.getvalue()
