"""Compare names as people write them, and quote them in messages."""

import re
import shlex
from unicodedata import normalize


def key(text: str) -> str:
    """Return a name without its letter case, accents, spaces and marks."""
    return re.sub(r"[\W_]", "", normalize("NFKD", text).lower())


def words(text: str) -> set[str]:
    """Return the words of a name such as `SystemTotal` or `load_mw`, as keys."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", normalize("NFC", text))
    return {key(word) for word in re.findall(r"[^\W\d_]+", parted)}


def without_decimal_zeros(text: str) -> str:
    """Return 1 for 1.0, which is how a spreadsheet may write a name that is a number."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def flag_text(flag: str, name: str, value: str) -> str:
    """Return `--flag name=value`, quoted so that it can be pasted into a shell."""
    pair = f"{name}={value}"
    if re.fullmatch(r"[\w.+=-]+", pair) or re.search(r'[$`"!\\]', pair):
        return f"{flag} {shlex.quote(pair)}"
    return f'{flag} "{pair}"'
