"""Mathematical signs on a console whose code page lacks them."""

from __future__ import annotations

import codecs
import re
import unicodedata

SPELLED = "mpfp_spelled"  # the name of an error handler for text streams
_SIGNS = dict(zip("−–‐‑∂√▶≤≥≈×·⋅±∞∮∫…’²", "- - - - d sqrt >> <= >= ~ * * * +- inf oint int ... ' ^2".split()))


def _spelling(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    name = unicodedata.name(character, "")
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name.replace("LAMDA", "LAMBDA"))
    if greek:
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return "^" * name.startswith("SUPERSCRIPT") + plain if plain else ascii(character)[1:-1]


def _spelled(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


codecs.register_error(SPELLED, _spelled)
