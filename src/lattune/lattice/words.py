"""From paths to the words on them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from lattune.arrays import Ints, Longs
from lattune.errors import InputError
from lattune.lattice.batch import Topology
from lattune.lattice.best_path import Paths
from lattune.ngram.symbols import EPSILON, SymbolTable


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
