"""Perplexity under a mixture of a model and the topics of a labelled text."""

import os
from itertools import pairwise

import numpy as np

from lattune.api.lm.language_model import Lm, backoff_model
from lattune.api.lm.sources import load_sources
from lattune.estimate.spec import ModelSpec
from lattune.estimate.topics import weights as topic_weights
from lattune.estimate.topics.models import ORDER, TopicModels
from lattune.formats.text.corpus import Text, read_corpus
from lattune.io.files import PathLike
from lattune.ngram.binding import bind_tokens
from lattune.ngram.corpus import count_ngrams
from lattune.ngram.model import LN_10, LN_ZERO
from lattune.ngram.perplexity import Perplexity, score_tokens

_BLOCK = 4096  # words whose ratios are held densely at a time


def topic_perplexity(
    lm: Lm, text: Text, source: Text, labels: PathLike, *, mixture: str = "dynamic"
) -> Perplexity:
    """Of `text`, under `lm` mixed with the topics that `labels` give to the words of `source`.

    Each document of `text` has weights of its own. `"static"` tunes them on that very document,
    so it is an oracle; `"dynamic"` uses only the words so far. The words scored are those that
    `lm.perplexity` scores.
    """
    topic_weights.check_mixture(mixture)
    model, corpus = backoff_model(lm), read_corpus(text)
    vocabulary = model.index.vocabulary
    (part,) = load_sources([source], ModelSpec(order=1, labels=(os.fspath(labels),)), None)
    assert part.corpus is not None  # labels fit only a text
    index = count_ngrams(part.corpus.in_vocabulary(vocabulary), ORDER).index
    topics = TopicModels(index, [part.source])
    tokens = corpus.in_vocabulary(vocabulary).tokens
    base, events = score_tokens(model, tokens), bind_tokens(index, tokens)
    ln_gain = 0.0
    for begin, end in pairwise([0, *corpus.document_starts[1:].tolist(), len(tokens)]):
        scored = begin + np.flatnonzero(base.ln_prob[begin:end] > LN_ZERO)
        ratio = topic_weights.ratios(topics.prob(events.take(scored)), base.ln_prob[scored])
        if mixture == "static":
            weights = topic_weights.likeliest_weights(ratio)
            ln_gain += np.log(topic_weights.gains(ratio, weights)).sum()
            continue
        weights = topic_weights.start_weights(len(topics.names))
        for at in range(0, len(scored), _BLOCK):
            block = ratio[at : at + _BLOCK]
            gained, after = topic_weights.follow(block, np.arange(block.shape[0])[:, None], weights)
            ln_gain, weights = ln_gain + gained[0], after[0]
    return base.total() + Perplexity(float(ln_gain) / LN_10)
