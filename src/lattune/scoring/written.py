"""Written text as the words that a recogniser is scored on."""

import re
import unicodedata

APOSTROPHES = str.maketrans("’‘ʼ´‐‑", "''''--")

_BREAK = re.compile(r"--+|\.\.+|>>+|[‒–—―…/♪\s]|(?<=[^\W\d])[,;:!?](?=[^\W\d])")
_SPOKEN_SIGNS = "%&#@"  # punctuation to Unicode, but they stand for words
# The normaliser tells these by a capital or a full stop, which a reference may lack.
_SHORT_FORMS = {"mr": "mister", "mrs": "missus", "dr": "doctor", "ok": "okay"}
_AND_IN_NUMBER = re.compile(
    r"\b(hundred|thousand|[mb]illion) and (?=(?:one|two|three|ten|eleven|twelve|twenty|forty"
    r"|(?:thir|fif)(?:teen|ty)|five|eigh(?:t|teen|ty)|(?:four|six|seven|nine)(?:teen|ty)?)\b)"
)


def unpunctuated(word: str) -> list[str]:
    """What is left of a word. `it's`, `x-ray` and `3.5` stay whole, and a dash divides."""
    if word.isalnum() and "ʼ" not in word:
        return [word]
    parts = _BREAK.split(word.translate(APOSTROPHES))
    return [bare for part in parts if (bare := _bare(part))]


def _bare(word: str) -> str:
    is_letter = [unicodedata.category(c)[0] != "P" or c in _SPOKEN_SIGNS for c in word]

    def joins(at: int) -> bool:
        if not (0 < at < len(word) - 1 and is_letter[at - 1] and is_letter[at + 1]):
            return False
        return word[at] in "'-_" or (word[at] in ".,:" and word[at - 1 : at + 2 : 2].isdecimal())

    return "".join(c for at, c in enumerate(word) if is_letter[at] or joins(at))


def spoken(words: list[str]) -> list[str]:
    """English as `lattune normalize` writes it: `Dr. No's $5` is `doctor no's five dollars`."""
    from lattune.normalization.spelling import Speller
    from lattune.normalization.spoken import sentences

    spell = Speller().spell
    said = (word for one in sentences(" ".join(words), "en") for word in spell(one))
    return _AND_IN_NUMBER.sub(r"\1 ", " ".join(_SHORT_FORMS.get(w, w) for w in said)).split()
