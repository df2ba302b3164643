"""The n-best lists of end-to-end recognisers as lattices of spoken words."""

import re
import unicodedata
from collections.abc import Container
from dataclasses import replace
from itertools import chain

from lattune.errors import InputError
from lattune.formats.lattices.nbest import Entry, list_lattices
from lattune.formats.lattices.recogniser_lists import Lists
from lattune.lattice.batch import Lattices, Scores
from lattune.ngram.symbols import NO_LABEL, SymbolTable, WordCollector
from lattune.normalization.spelling import Speller
from lattune.normalization.spoken import language_of, sentences

_LENGTH_COST = 1.0  # per word more or fewer than the first entry has; chosen on the dev call
_RANK_COST = 1e-3  # keeps an entry behind the one before it
_SIGN_OF_WRITING = re.compile(r"[0-9,?!。，？]|\w\w\.(?!\S)")


def spoken_lattices(
    lists: Lists, name: str, symbols: SymbolTable | None, transition_ids: bool
) -> Lattices:
    """Entries that are said alike become one path, which is written as the first of them.

    An entry costs -score, but never less than the one before it: a recogniser may rank by more
    than the sum, as Whisper does by the mean, under which cut-off entries lose. It also pays for
    a length other than the first entry's, since an n-gram model would judge it by that alone.
    """
    symbols = symbols or WordCollector()
    every = " ".join(one.text for entries in lists.values() for one in entries)
    plain = re.sub(r"<\S+>|\[\S+\]", "", every)
    is_spoken = plain in (plain.lower(), plain.upper()) and not _SIGN_OF_WRITING.search(plain)
    is_given = not (symbols.is_derived or isinstance(symbols, WordCollector))
    known = symbols.label_of if is_given else {}
    speller, language = Speller(known), language_of(every)
    rows: dict[str, dict[int, Entry]] = {}
    written: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for key, entries in lists.items():
        rows[key], written[key], cost = {}, {}, -float("inf")
        for rank, (text, ln_score) in enumerate(entries):
            shown = text.split() if text.isascii() else [_composed(w, known) for w in text.split()]
            spelled = [shown] if is_spoken else map(speller.spell, sentences(text, language))
            words = tuple(chain.from_iterable(spelled))
            cost = max(cost + _RANK_COST, entries[0].ln_score - ln_score)
            if words in written[key]:
                continue
            if NO_LABEL in (labels := symbols.labels(words)):
                raise InputError(
                    f"{name}, utterance {key}: {symbols.name} lacks the word "
                    f"{words[labels.index(NO_LABEL)]}; n-best lists need no --words"
                )
            written[key][words] = shown
            surplus = abs(len(words) - len(next(iter(written[key]))))
            rows[key][rank] = Entry(0, min(cost, 1e30) + _LENGTH_COST * surplus, labels)
    lattices = list_lattices(rows, name, symbols, transition_ids)
    return replace(lattices, scores=Scores.END_TO_END, written=written)


def _composed(word: str, known: Container[str]) -> str:
    """With its accents joined to their letters. NFC also splits some Indic letters; this never."""
    return word if word in known else min(word, unicodedata.normalize("NFC", word), key=len)
