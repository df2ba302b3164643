"""A neural LM over the utterances of one lecture, each in the context of those before it."""

import hashlib
from collections.abc import Mapping, MutableMapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from lattune.lattice.batch import Topology
from lattune.lattice.costs import MISSING, NGRAM
from lattune.lattice.decoding import Decoding
from lattune.neural.choice import NEURAL
from lattune.neural.search import Scored, Search, Utterance
from lattune.neural.spelling import Speller
from lattune.neural.tree import TokenTree
from lattune.progress import counting

if TYPE_CHECKING:
    from lattune.neural.model import CausalLm

_FRESH_TOKENS = 30  # an utterance is searched again if this much of its context has changed

# By utterance: a digest of its context, how much of that did not fit, and its events' costs.
Memory = MutableMapping[str, dict[str, Any]]


class Rescorer:
    """It keeps the context from one call to the next."""

    def __init__(self, lm: "CausalLm", effort: float, memory: Memory | None = None) -> None:
        self.lm, self.effort, self.memory = lm, effort, memory
        self.speller, self.tree, self.context = Speller(lm.encode), TokenTree(lm), list[int]()

    def rescored(
        self,
        decoding: Decoding,
        transcripts: Mapping[str, Sequence[str]],
        name: str = "",
    ) -> Decoding:
        """With the column `NEURAL`, and only the paths that were scored in full.

        In a lattice that is certain, transcribed or not rescored, the n-gram cost stands in for it.
        """
        bound, topology = decoding.bound, decoding.bound.topology
        guess = bound.columns[NGRAM].astype(float) + bound.columns.get(MISSING, 0)
        cost, parts = decoding.cost, list[Scored]()
        guess[np.isinf(guess)] = 0  # `cost` rules those arcs out
        found = decoding.paths.found
        first_arc = topology.first_arc[topology.first_state].tolist()
        with self.lm.in_use(), counting(f"Neural LM {name}", len(bound.keys)) as advance:
            for u, (key, (begin, end)) in enumerate(
                zip(bound.keys, pairwise(first_arc), strict=True)
            ):
                own = slice(begin, end)
                given = Utterance(topology.one(u), bound.asked[own], cost[own], guess[own])
                words = transcripts.get(key, decoding.hypotheses[key])
                part = Scored(given.topology, np.arange(end - begin), given.guess, list(words), {})
                if key not in transcripts and found[u] and bound.event[own].max() >= 0:
                    weight = decoding.scales.weight(NEURAL)
                    search = Search(given, decoding.symbols.word_of, self.speller, weight)
                    part = self._searched(key, search)
                self.context += self.speller.sentence(part.words)
                parts.append(part._replace(source_arc=part.source_arc + begin))
                advance()
        arcs = np.concatenate([part.source_arc for part in parts]).astype(np.int64)
        column = np.concatenate([part.neural_cost for part in parts]).astype(np.float32)
        joined = bound.rebuilt(Topology.joined([part.topology for part in parts]), arcs)
        return replace(decoding, bound=joined.adding({NEURAL: column}), winners=None)

    def _searched(self, key: str, search: Search) -> Scored:
        if search.is_certain:
            return search.result()
        context = hashlib.sha256(repr(self.context[-_FRESH_TOKENS:]).encode()).hexdigest()[:16]
        earlier = (self.memory or {}).get(key, {})
        if earlier.get("context") == context and search.recall(earlier["events"]):
            self.tree.dropped = earlier["dropped"]  # so that the next ones see the same context
            return search.result()
        search.run(self.tree, self.context, self.effort)
        part = search.result()
        if self.memory is not None:
            self.memory[key] = {
                "context": context,
                "dropped": self.tree.dropped,
                "events": part.events,
            }
        return part
