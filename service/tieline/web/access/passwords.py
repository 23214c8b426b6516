"""Hashing and checking passwords, with Argon2id at the library's own cost."""

import hmac
import secrets
import unicodedata
from contextlib import suppress
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from tieline.errors import InputError

MIN_CHARACTERS, MAX_CHARACTERS = 8, 1024

_HASHER = PasswordHasher()


def hashed(password: str) -> str:
    if not MIN_CHARACTERS <= len(password) <= MAX_CHARACTERS:
        raise InputError(f"a password has from {MIN_CHARACTERS} to {MAX_CHARACTERS:,} characters")
    return _HASHER.hash(_as_bytes(password))


class Checker:
    """It remembers what was right, under a key of its own, since HTTP Basic asks again with each request."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)
        self._right: dict[str, bytes] = {}

    def is_right(self, password: str, password_hash: str | None) -> bool:
        """With no hash it takes as long, so that the time does not tell which users exist."""
        mark = hmac.digest(self._key, _as_bytes(password), "sha256")
        if password_hash and hmac.compare_digest(self._right.get(password_hash, b""), mark):
            return True
        with suppress(VerificationError, InvalidHashError):
            if _HASHER.verify(password_hash or _decoy(), _as_bytes(password)) and password_hash:
                self._right[password_hash] = mark
                return True
        return False


def _as_bytes(password: str) -> bytes:
    """Keyboards differ in how they spell an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _decoy() -> str:
    return _HASHER.hash(secrets.token_bytes(32))
