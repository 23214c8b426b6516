"""Showing text from outside so that it cannot hide, or reorder, what stands beside it."""

import unicodedata

# Controls, format marks such as a right-to-left override, halves of a character, and line breaks.
_UNSEEN = {"Cc", "Cf", "Cs", "Zl", "Zp"}
# Persian and Indic words are spelt with these two, and they move nothing.
_JOINERS = "\u200c\u200d"


def visible(text: str) -> str:
    """The text with each character that acts unseen spelt out, as in `\\u202e`."""
    if text.isprintable():
        return text
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in _UNSEEN and each not in _JOINERS else each
        for each in text
    )
