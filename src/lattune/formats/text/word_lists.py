"""Lists with an entry per line: a vocabulary (words.txt and lexicons also serve), or phrases."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping

from lattune.errors import InputError
from lattune.formats.bounded import bounded_chunks, filled_lines
from lattune.formats.text.cells import split_cells
from lattune.io.files import PathLike, split_fields
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import BOS, EOS, Vocabulary

_NOT_A_WORD = re.compile(r"<eps>|#\d+")


def read_word_list(words: PathLike | SymbolTable) -> Vocabulary:
    name: PathLike
    if isinstance(words, SymbolTable):
        name, firsts = words.name, iter(words.label_of)
    else:
        lines = filled_lines(bounded_chunks(words))
        name, firsts = words, (split_fields(line)[0] for _, line in lines)
    vocabulary = Vocabulary(word for word in firsts if not _NOT_A_WORD.fullmatch(word))
    if len(vocabulary) == 2:
        raise InputError(f"{name}: holds no words; a vocabulary has one word per line")
    return vocabulary


Phrases = PathLike | Iterable[str] | Mapping[str, float]
MAX_FACTOR = 1_000_000
# As in `word, 20`, but not in 10,000 or 3:30.
_OTHER_SEPARATOR = re.compile(r'(?!(?<=\d)(?:,\d{3}|:\d\d)$)[,;:|=]\s*"?\d+(?:\.\d+)?"?[,;]*$')


def _checked_factor(given: str | float, place: str) -> float:
    try:
        if 1 <= (factor := float(given)) <= MAX_FACTOR:
            return factor
    except ValueError:
        pass
    raise InputError(f"{place} must be a number from 1 to {MAX_FACTOR}, such as 2.5, not `{given}`")


def _listed(phrases: Phrases, default: float) -> Iterator[tuple[str, str, float]]:
    """The place, text and factor of each phrase."""
    if isinstance(phrases, str | os.PathLike):
        for number, line in filled_lines(bounded_chunks(phrases)):
            place = f"{phrases}, line {number}"
            text, *rest = split_cells(line.strip(" \t"))
            given = "\t".join(filter(None, rest))
            if not given and (other := _OTHER_SEPARATOR.search(text)):
                raise InputError(
                    f"{place}: ends in `{other[0]}`, but only a tab sets a factor apart; put a tab "
                    "before the factor, or a tab and a factor after a phrase that ends so"
                )
            what = f"{place}: what follows a tab is the factor, which"
            yield place, text, _checked_factor(given, what) if given else default
        return
    for number, text in enumerate(phrases, 1):
        factor = phrases[text] if isinstance(phrases, Mapping) else default
        yield f"phrase {number}", text, _checked_factor(factor, f"the factor of `{text}`")


def read_phrases(phrases: Phrases, default_factor: float) -> dict[tuple[str, ...], float]:
    """The factor of each phrase; the largest, if it is listed twice."""
    factors: dict[tuple[str, ...], float] = {}
    for place, text, factor in _listed(phrases, _checked_factor(default_factor, "the factor")):
        words = tuple(split_fields(text))
        if BOS in words or EOS in words:
            raise InputError(f"{place}: {BOS} and {EOS} cannot be boosted; remove them")
        if words:
            factors[words] = max(factor, factors.get(words, 1))
    if not factors:
        name = phrases if isinstance(phrases, str | os.PathLike) else "the phrase list"
        raise InputError(f"{name}: holds no words; give one word or phrase per line")
    return factors
