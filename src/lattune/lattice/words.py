"""From paths to the words on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from lattune.arrays import Ints, Longs
from lattune.errors import InputError
from lattune.lattice.batch import Lattices, Topology, Written
from lattune.lattice.best_path import Paths
from lattune.ngram.symbols import EPSILON, NO_LABEL, SymbolTable


def check_labels(
    topology: Topology, symbols: SymbolTable, keys: Sequence[str], origin: str = ""
) -> None:
    """Refuse a table that lacks a label of any arc, since it then spells the others wrongly too."""
    if topology.word.max(initial=EPSILON) < symbols.first_gap:
        return
    used = np.flatnonzero(np.bincount(topology.word)).tolist()
    if missing := [label for label in used if label != EPSILON and label not in symbols.word_of]:
        arc = int(np.argmax(np.isin(topology.word, missing)))
        key = keys[topology.utterance_of(arc)]
        raise _foreign_table(int(topology.word[arc]), symbols, key, origin)


def path_words(
    paths: Paths, topology: Topology, symbols: SymbolTable, keys: Sequence[str], origin: str = ""
) -> dict[str, list[str]]:
    """Each key's words; none where it has no path. `origin` names the archive in messages."""
    return spelled(*paths.labels(topology), symbols, keys, origin)


def spelled(
    first_label: Longs,
    all_labels: Ints,
    symbols: SymbolTable,
    keys: Sequence[str],
    origin: str = "",
) -> dict[str, list[str]]:
    """Each key's row of labels, as words."""
    offsets, labels = first_label.tolist(), all_labels.tolist()
    hypotheses = {}
    for key, (begin, end) in zip(keys, pairwise(offsets), strict=True):
        try:
            hypotheses[key] = [symbols.word_of[label] for label in labels[begin:end]]
        except KeyError as error:
            raise _foreign_table(error.args[0], symbols, key, origin) from None
    return hypotheses


def _foreign_table(label: int, symbols: SymbolTable, key: str, origin: str) -> InputError:
    place = f"{origin}, utterance {key}" if origin else f"utterance {key}"
    return InputError(
        f"{place}: label {label} is not in {symbols.name}, so that table does not belong to "
        "these lattices; give the words.txt of the graph that they were decoded with"
    )


def listed(hypotheses: Mapping[str, list[str]], written: Written) -> dict[str, list[str]]:
    """For an utterance of an n-best list, the entry that is nearest to its words."""

    def nearest(key: str, words: list[str]) -> list[str]:
        if not written.get(key) or tuple(words) in written[key]:
            return words
        entries = {str(rank): list(entry) for rank, entry in enumerate(written[key])}
        from lattune.scoring.alignment import align_transcripts  # slow to import
        from lattune.scoring.counts import SUBSTITUTION

        table = align_transcripts(dict.fromkeys(entries, words), entries).table
        return entries[str(table[:, SUBSTITUTION:].sum(axis=1).argmin())]

    return {key: nearest(key, words) for key, words in hypotheses.items()}


def as_written(hypotheses: Mapping[str, list[str]], written: Written) -> dict[str, list[str]]:
    """Entries of n-best lists get their case and punctuation back."""
    return {
        key: list(written[key].get(tuple(words), words)) if key in written else words
        for key, words in hypotheses.items()
    }


def relabelled(lattices: Lattices, symbols: SymbolTable, word_of: Mapping[int, str]) -> Lattices:
    """From the labels of `word_of` to those of `symbols`."""
    used = np.flatnonzero(np.bincount(lattices.topology.word, minlength=1)[1:]) + 1
    words = [word_of[label] for label in used.tolist()]
    label = np.zeros(used.max(initial=0) + 1, np.int32)
    label[used] = labels = symbols.labels(words)
    if NO_LABEL in labels:
        raise InputError(f"{symbols.name}: lacks {words[labels.index(NO_LABEL)]}; leave it out")
    topology = replace(lattices.topology, word=label.take(lattices.topology.word))
    return replace(lattices, topology=topology, symbols=symbols)
