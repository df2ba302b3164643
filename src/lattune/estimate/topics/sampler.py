"""The Markov chain over a text's labels.

A label below `topics` is a topic, in state 0; any other is `topics + state - 1`.

The 30% of tokens whose words are spread least evenly over the documents (by KL divergence) start as
topic words, and none changes sides in the first sweeps, so that topics and states form before they
compete. Every ten sweeps the four symmetric Dirichlet priors take Metropolis steps. Memory is
linear in the text, plus vocabulary × (topics + states) and (states + 1)^(order + 1) counts.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from lattune import _native
from lattune.arrays import Floats, Ints, bin_sums
from lattune.formats.text.labels import SYNTAX
from lattune.ngram.corpus import Corpus
from lattune.ngram.vocabulary import EOS_ID

ROUND = 10  # sweeps between samples
# In these first sweeps no word enters or leaves the topic state. Topics take many sweeps to form,
# and until they have, a syntactic state would explain a content word better, and keep it.
HELD_SWEEPS = 40
_TOPIC_SHARE = 0.3  # of the tokens, at the start
# Of a topic in a document, a word in a topic, a word in a state, and a transition.
_FIRST_PRIORS = (0.2, 0.01, 0.01, 0.1)


class DirichletRows:
    def __init__(self, counts: Ints) -> None:
        self._width = counts.shape[1]
        self._cells = np.unique(counts[counts > 0], return_counts=True)
        self._totals = np.unique(counts.sum(axis=1), return_counts=True)

    def log_probability(self, prior: float) -> float:
        """ln p of the draws that were counted, with each row's distribution integrated out."""
        (cell, cells), (total, rows), mass = self._cells, self._totals, prior * self._width
        above = cells * (gammaln(cell + prior) - gammaln(prior))
        below = rows * (gammaln(total + mass) - gammaln(mass))
        return float(above.sum() - below.sum())

    def resample(self, prior: float, rng: np.random.Generator) -> float:
        """Metropolis steps with log-normal proposals, under an exponential hyperprior of mean 1."""

        def log_density(value: float) -> float:  # of ln(value), in which proposals are symmetric
            return self.log_probability(value) - value + math.log(value)

        current = log_density(prior)
        for step in _LOG_STEPS * (_PROPOSALS // len(_LOG_STEPS)):
            proposal = prior * math.exp(step * rng.standard_normal())
            if (proposed := log_density(proposal)) > current - rng.standard_exponential():
                prior, current = proposal, proposed
        return prior


class LdaState(NamedTuple):
    """All that later sweeps depend on."""

    sweeps: int
    label: Ints  # per token
    priors: Floats
    best_label: Ints
    best_sweep: int
    best_log_probability: float  # natural, of words and labels together


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampler:
    corpus: Corpus
    document: Ints  # per token
    topics: int
    states: int
    order: int
    seed: int

    def start(self) -> LdaState:
        """The words that say most about their document get a random topic. Of the others, the
        commonest get a state each, and the rest a random one.
        """
        tokens, rng = self.corpus.tokens, np.random.default_rng([self.seed, 0])
        is_word = tokens > EOS_ID
        count = np.bincount(tokens[is_word], minlength=len(self.corpus.vocabulary))
        ranked = np.lexsort((count, -self._divergence(tokens[is_word], self.document[is_word])))
        topical = np.zeros(len(count), bool)
        topical[ranked] = np.cumsum(count[ranked]) <= _TOPIC_SHARE * count.sum()
        own = np.zeros(len(count), np.int32)
        commonest = np.argsort(-count * ~topical, kind="stable")[: self.states - 1]
        own[commonest] = self.topics + np.arange(len(commonest))
        label = rng.integers(self.topics, self.topics + self.states - 1, len(tokens), np.int32)
        label = np.where(own[tokens] > 0, own[tokens], label)
        topic = rng.integers(0, self.topics, len(tokens), np.int32)
        label = np.where(topical[tokens], topic, label)
        return LdaState(0, label, np.array(_FIRST_PRIORS), label, 0, -np.inf)

    def _divergence(self, word: Ints, document: Ints) -> Floats:
        """KL(p(document | word) ‖ p(document)) per word id: high for a rare or a bursty word."""
        keys, joint = np.unique(word.astype(np.int64) << 32 | document, return_counts=True)
        given = joint / np.bincount(word)[keys >> 32]
        share = np.bincount(document)[keys.astype(np.int32)] / len(word)
        terms = given * np.log(given / share)
        return bin_sums(keys >> 32, terms, len(self.corpus.vocabulary)).round(9)

    def advance(self, chain: LdaState, sweeps: int) -> LdaState:
        """Sweep, then sample the priors. Held samples only count until there is a free one."""
        rng = np.random.default_rng([self.seed, 1 + chain.sweeps])
        held = chain.sweeps < HELD_SWEEPS
        label, tables = self.sweep(chain.label, chain.priors, sweeps, held, rng)
        pairs = list(zip(tables, chain.priors.tolist(), strict=True))
        if not held:
            pairs = [(table, table.resample(prior, rng)) for table, prior in pairs]
        log_probability = sum(table.log_probability(prior) for table, prior in pairs)
        done, priors = chain.sweeps + sweeps, np.array([prior for _, prior in pairs])
        if chain.sweeps <= HELD_SWEEPS or log_probability > chain.best_log_probability:
            return LdaState(done, label, priors, label, done, log_probability)
        return chain._replace(sweeps=done, label=label, priors=priors)

    def sweep(
        self, label: Ints, priors: Floats, sweeps: int, held: bool, rng: np.random.Generator
    ) -> tuple[Ints, list[DirichletRows]]:
        """The new labels, and the counts that each prior governs."""
        words, documents = len(self.corpus.vocabulary), int(self.document.max()) + 1
        sizes = words, documents, self.topics, self.states, self.order
        seed = int(rng.integers(1 << 63))
        label, by_word, by_document, by_context = _native.hmm_lda_sweeps(
            self.corpus.tokens, self.document, label, *sizes, priors, sweeps, held, seed
        )
        by_label = by_word.reshape(words, -1)[EOS_ID + 1 :].T
        tables = (
            by_document.reshape(documents, -1),
            by_label[: self.topics],
            by_label[self.topics :],
            by_context.reshape(-1, self.states + 1),
        )
        return label, [DirichletRows(table) for table in tables]

    def states_and_topics(self, label: Ints) -> tuple[Ints, Ints]:
        """Of the words alone."""
        label = label[self.corpus.tokens > EOS_ID]
        return np.maximum(label - self.topics + 1, 0), np.where(label < self.topics, label, SYNTAX)


_PROPOSALS = 20
_LOG_STEPS = (0.5, 0.05)  # in turn: the posterior is wide for a small text, narrow for a large one
