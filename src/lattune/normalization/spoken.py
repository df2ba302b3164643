"""A passage as sentences of the words that a reader would say."""

import re
import unicodedata
from collections.abc import Iterator

from lattune.normalization.numbers import english_numbers, other_numbers

_ADDRESS = re.compile(r"(?:\bhttps?://|\bwww\.)\S*[^\s.,;:?!)]")
_CITATION = re.compile(r"\[[0-9][0-9,–\- ]*\]")
# Ligatures, full-width and mathematical letters, subscripts, and signs made of letters.
_COMPATIBLE = re.compile("[\ufb00-\ufb06\uff10-\uff19\uff21-\uff5a\U0001d400-\U0001d7ff₀-₉µ℃℉]")
_VULGAR_FRACTION = re.compile("[¼-¾⅐-⅞]")
_PLAIN = str.maketrans("’‘ʼ‐‑", "'''--", "\xad\u2060\ufeff")
_END = re.compile(r"(?<![.?!])([.?!]+)[\"'”»)\]]*\s+|[。？！।॥؟۔።։]+")
_INITIALS = re.compile(r"\b(?:[A-Za-z]\.){2,}")
_ABBREVIATED = re.compile(r"\b(?:[Ss]t|[Jj]r|[Ss]r|cf|al|pp|[Vv]ol|[Cc]h|[Ss]ec|ca)$")
_NAME_INITIAL = re.compile(r"(?:\b[A-Z][a-z]+|\b[A-Z]\.|\bby|^) ?\b[A-HJ-Z]$")
_TITLES = {"mr": "mister", "mrs": "missus", "ms": "miz", "dr": "doctor", "prof": "professor"}
_UNITS = {
    "μm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "km": "kilometer",
    "kg": "kilogram",
    "mg": "milligram",
    "ms": "millisecond",
    "km/h": "kilometer per hour",
    "m/s": "meter per second",
    "mph": "mile per hour",
    "°": "degree",
    "°C": "degree celsius",
    "°F": "degree fahrenheit",
}
_UNIT = re.compile(rf"(?<=[0-9])\s?({'|'.join(sorted(_UNITS, key=len, reverse=True))})(?!\w)")
_TITLE = re.compile(r"\b(Mr|Mrs|Ms|Dr|Prof|MR|MRS|DR|PROF|mr|mrs|dr|prof)(?:\.|(?= [A-Z][a-z]))")
_GREEK = re.compile(r"(?<![Ͱ-Ͽἀ-῿])(?<![Ͱ-Ͽἀ-῿] )[Α-ΡΣ-Ωα-ω](?! ?[Ͱ-Ͽἀ-῿])")
_ENGLISH = [
    (re.compile(written), spoken)
    for written, spoken in {
        r"\b[Ee]\.g\.": "for example",
        r"\b[Ii]\.e\.": "that is",
        r"\b[Vv]s\b\.?": "versus",
        r"\betc\b": "et cetera",
        r"\b(?:OK|Ok|ok)\b": "okay",
        r"\b[Ff]ig\.(?= ?[0-9])": "figure",
        r"\b[Ee]q\.(?= ?[0-9(])": "equation",
        r"\bapprox\.": "approximately",
        r"(?:\b[Nn]o\. ?|№ ?|#)(?=[0-9])": "number ",
        r"(?<=[0-9])–(?=[0-9])": " to ",
        r"(?<![^\s(=])-(?=[0-9])|−": " minus ",
        r"\^2\b|²": " squared ",
        r"\^3\b|³": " cubed ",
        r"\^(?=\w)": " to the ",
        r"%": " percent ",
        r"&": " and ",
        r"\+": " plus ",
        r"=+": " equals ",
        r"@": " at ",
        r"×": " times ",
        r"±": " plus or minus ",
    }.items()
]
_ENGLISH_WORDS = {"the", "and", "of", "that", "you", "it", "this", "with", "are", "have", "our"}
_WORD = re.compile(r"[^\s'\-\u200c\u200d]+(?:['\-\u200c\u200d]+[^\s'\-\u200c\u200d]+)*")


class _WordCharacters(dict[int, str]):
    """For `str.translate`: letters, combining marks and digits of any script stay."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        kind = unicodedata.category(character)
        stays = kind[0] in "LM" or kind in ("Nd", "Nl") or character in "'-\u200c\u200d"
        self[code] = character if stays and not 0xFE00 <= code <= 0xFE0F else " "
        return self[code]


_WORD_CHARACTERS = _WordCharacters()


def language_of(text: str) -> str | None:
    """`en` if English function words are as common as in English; else unknown."""
    words = re.findall(r"[^\W\d]+", text[:100_000].lower())
    return "en" if 20 * sum(word in _ENGLISH_WORDS for word in words) >= len(words) else None


def sentences(text: str, language: str | None) -> Iterator[list[str]]:
    """Words keep their case and inner hyphens. Without a language, digits stay."""
    text = _CITATION.sub(" ", _ADDRESS.sub(" ", text)).translate(_PLAIN)
    text = _COMPATIBLE.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    text = unicodedata.normalize("NFC", text)
    english = language is not None and language.startswith("en")
    for sentence in _split(_expanded(text) if english else text):
        sentence = _INITIALS.sub(lambda found: found[0].replace(".", "") + " ", sentence)
        if language and re.search("[0-9]", sentence):
            sentence = english_numbers(sentence) if english else other_numbers(sentence, language)
        sentence = re.sub(r"--+|''+|'-|-'", " ", sentence)
        if words := _WORD.findall(sentence.translate(_WORD_CHARACTERS)):
            yield words


def _expanded(text: str) -> str:
    """English abbreviations and symbols in words."""
    text = _VULGAR_FRACTION.sub(
        lambda found: " " + unicodedata.normalize("NFKC", found[0]).replace("⁄", "/"), text
    )
    text = _TITLE.sub(lambda found: _TITLES[found[1].lower()] + " ", _UNIT.sub(_unit, text))
    for written, spoken in _ENGLISH:
        text = written.sub(spoken, text)
    return _GREEK.sub(
        lambda found: f" {unicodedata.name(found[0]).split()[-1].lower()} ", text
    ).replace(" lamda ", " lambda ")


def _unit(found: re.Match[str]) -> str:
    unit, _, rest = _UNITS[found[1]].partition(" ")
    one = re.search(r"(?<![0-9.,])1$", found.string[max(found.start() - 2, 0) : found.start()])
    return f" {unit}{'' if one else 's'} {rest}"


def _split(text: str) -> Iterator[str]:
    start = 0
    for end in _END.finditer(text):
        if end[1] == "." or end[1] == "...":
            before = text[max(start, end.start() - 20) : end.start()]
            after = text[end.end() : end.end() + 1]
            dotted = re.search(r"\b[A-Za-z]\.[A-Za-z]$|\bcetera$", before) or end[1] == "..."
            if (
                (dotted and not after.isupper())
                or _ABBREVIATED.search(before)
                or _NAME_INITIAL.search(before)
            ):
                continue
        yield text[start : end.end()]
        start = end.end()
    yield text[start:]
