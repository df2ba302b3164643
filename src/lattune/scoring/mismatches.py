"""What changes a WER but is not the recogniser's doing, each with the flag that mends it."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache, partial
from itertools import chain

import numpy as np

from lattune.errors import some
from lattune.scoring.alignment import Alignment
from lattune.scoring.counts import DELETION, INSERTION
from lattune.scoring.written import APOSTROPHES, unpunctuated

_DIGIT, _PLAIN = re.compile("[0-9]"), re.compile("[a-z]+")
_SILENT = re.compile(r"</?s>|<sil>|!sil|!sent_(start|end)", re.IGNORECASE)
# Scripts that are written without spaces, and a mean length that their words stay below.
_UNSPACED = {
    re.compile("[\u3040-\u30ff\u3400-\u9fff]"): 4,  # kana and Han
    re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]"): 10,  # Thai, Lao, Burmese and Khmer
}


def mismatches(alignment: Alignment, name: str, *, of_lattices: bool = False) -> list[str]:
    """Warnings. `name` is that of the hypotheses, or of the reference for those `of_lattices`."""
    found = chain(_unpaired(alignment, of_lattices), _spellings(alignment), _unit(alignment))
    warnings = [f"{name}: {one}" for one in found]
    text = "".join(map(str, chain(alignment.ids, alignment.extra, alignment.vocabulary)))
    for space, kind in ("\xa0", "no-break"), ("\u3000", "ideographic"):
        if space in text:
            warnings.append(
                f"{name} or {'words.txt' if of_lattices else 'its reference'} holds {kind} spaces "
                f"(U+{ord(space):04X}), which do not separate words; "
                "replace them with plain spaces if they should"
            )
    return warnings


def _unpaired(alignment: Alignment, of_lattices: bool) -> Iterator[str]:
    is_counted = not set(alignment.missing).isdisjoint(alignment.ids)
    fate = "counted as deleted" if is_counted else "left out"
    missing, extra = (
        ("utterances with no lattice", "lattices that it has no line for, which the WER leaves out")
        if of_lattices
        else ("references with no hypothesis", "hypotheses with no reference, not scored")
    )
    for ids, kind, remedy in (
        (alignment.missing, f"{missing}, {fate}", "; --present leaves them out" * is_counted),
        (alignment.extra, extra, ""),
    ):
        if ids:
            yield f"{kind}: {len(ids)} ({some(map(str, ids))}){remedy}"


def _spellings(alignment: Alignment) -> Iterator[str]:
    pairs = [(str(r), str(h)) for r, h in alignment.substitutions()]
    bare = cache(lambda word: unpunctuated(word.casefold()))
    composed = partial(unicodedata.normalize, "NFC")
    # Some words differ in case alone by right (US, us), so a few such pairs prove nothing.
    few = len(pairs) // 20
    rest = [(r, h) for r, h in pairs if not _PLAIN.fullmatch(r + h)]
    for difference, plain, tolerated, remedy in (
        ("case", str.casefold, few, "give --ignore-case"),
        ("Unicode normal form", composed, 0, "convert both sides to the same one"),
        ("curly apostrophes or hyphens", _straight, 0, "give --drop-punctuation"),
        ("punctuation", bare, few, "give --drop-punctuation"),
    ):
        alike = [(r, h) for r, h in rest if plain(r) == plain(h)]
        rest = [(r, h) for r, h in rest if plain(r) != plain(h)]
        if len(alike) > tolerated:
            yield (
                f"{len(alike)} of {len(pairs)} substitutions differ only in {difference}, such as "
                f"{alike[0][0]} and {alike[0][1]}; {remedy} if those are not errors"
            )
    numbers = [(r, h) for r, h in rest if _is_number(r, h) or _is_number(h, r)]
    if len(numbers) > few:
        yield (
            f"{len(numbers)} of {len(pairs)} substitutions have digits on one side only, such as "
            f"{numbers[0][0]} and {numbers[0][1]}; for English, --spoken-form spells numbers out"
        )
    gaps = _gaps(alignment)
    for kind, words, remedy in (
        ("punctuation marks", [w for w in gaps if not bare(w)], "--drop-punctuation"),
        ("marks of silence", [*filter(_SILENT.fullmatch, gaps)], ""),
    ):
        if len(words) > (len(gaps) + len(pairs)) // 20:
            remedy = remedy or f"--ignore-words '{','.join(sorted(set(words)))}'"
            yield (
                f"{len(words)} deletions and insertions are {kind}, such as `{words[0]}`; "
                f"give {remedy} if those are not errors"
            )


def _straight(word: str) -> str:
    return word.translate(APOSTROPHES)


def _is_number(written: str, said: str) -> bool:
    return bool(_DIGIT.match(written.lstrip("$€£"))) and said.isascii() and said.isalpha()


def _gaps(a: Alignment) -> list[str]:
    """The deleted and the inserted words."""
    deleted = a.reference[a.edits[a.edits != INSERTION] == DELETION]
    inserted = a.hypothesis[a.edits[a.edits != DELETION] == INSERTION]
    return [str(a.vocabulary[word]) for word in chain(deleted.tolist(), inserted.tolist())]


def _unit(a: Alignment) -> Iterator[str]:
    words = list(map(str, a.vocabulary))
    if "".join(words).isascii():
        return
    for script, longest in _UNSPACED.items():
        lengths = np.array([len(script.findall(word)) for word in words])
        sides = lengths[a.reference], lengths[a.hypothesis]
        if not all(2 * np.count_nonzero(side) > len(side) for side in sides):
            continue
        shorter, longer = sorted(side[side > 0].mean() for side in sides)
        if longer >= longest or longer > 1.3 * shorter:
            yield (
                "the text is in a script without spaces, and the two sides are not cut into like "
                "words; give --unit char, or --unit mixed, for the character error rate"
            )
