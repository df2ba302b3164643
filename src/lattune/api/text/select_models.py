"""The models that data selection compares, all on one vocabulary."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from lattune.api.lm.build import build
from lattune.api.lm.language_model import LanguageModel, backoff_model
from lattune.arrays import Indices
from lattune.errors import InputError, some
from lattune.estimate.assemble import assemble
from lattune.estimate.prepared_source import prepare
from lattune.estimate.source import Source
from lattune.estimate.spec import ModelSpec
from lattune.formats.lm.any_format import read_source
from lattune.formats.text.corpus import Text, parse_corpus
from lattune.io.files import PathLike
from lattune.ngram.corpus import Corpus
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.vocabulary import EOS_ID, UNKNOWN_SPELLINGS, Vocabulary
from lattune.parallel import job_count

InDomain = Mapping[str, PathLike | LanguageModel]

_MIN_COUNT = 2  # rarer words are what <unk> is estimated from
_WORDS_OF_A_MODEL = 1_000_000  # a model does not say how much text it came from


def domain_words(sources: InDomain, jobs: int | None) -> tuple[Vocabulary, int]:
    """The words that the sources repeat or that a model lists, with `<unk>`; and their size."""
    counts: Counter[str] = Counter()
    count: Indices
    size = 0
    for source in sources.values():
        content = (
            backoff_model(source)
            if isinstance(source, LanguageModel)
            else read_source(source, jobs)
        )
        if isinstance(content, BackoffModel):
            counts.update(dict.fromkeys(content.index.vocabulary.words, _MIN_COUNT))
            size += _WORDS_OF_A_MODEL
            continue
        if isinstance(content, Corpus):
            words, count = content.vocabulary.words, np.bincount(content.tokens)
        else:
            words, count = content.index.vocabulary.words, content.count[content.index.span(1)]
        counts.update(dict(zip(words, count.tolist(), strict=True)))
        size += int(count[EOS_ID + 1 :].sum())
    repeated = (w for w, n in counts.items() if n >= _MIN_COUNT and w not in UNKNOWN_SPELLINGS)
    vocabulary = Vocabulary([*repeated, UNKNOWN_SPELLINGS[0]])
    if len(vocabulary) == 3:
        raise InputError(f"{some(sources)}: no word occurs twice; give more in-domain text")
    return vocabulary, size


def domain_model(
    sources: InDomain, vocabulary: Vocabulary, order: int, dev: Text | None, jobs: int | None
) -> BackoffModel:
    """The sources interpolated, with weights tuned on `dev` or else equal."""
    dev = dev if len(sources) > 1 else None
    lm = build(sources, vocab=vocabulary.words, unk=True, order=order, dev=dev, jobs=jobs)
    model = backoff_model(lm)
    unknown = model.index.vocabulary.unknown_id
    if unknown < 0 or model.ln_prob[1 + unknown] <= LN_ZERO:
        raise InputError(
            f"{some(sources)}: has no <unk> to score the pool's other words as; "
            "give its text, or build it with --unk"
        )
    return model


def text_model(
    chunks: Iterable[bytes], name: str, vocabulary: Vocabulary, order: int, jobs: int | None
) -> BackoffModel:
    """Modified Kneser-Ney, with the words outside `vocabulary` as its unknown word."""
    unknown = vocabulary.unknown_id
    source = Source("pool", parse_corpus(chunks, name, jobs).in_vocabulary(vocabulary, unknown))
    prepared = prepare(source, order, None, True, vocabulary.words[unknown], job_count(jobs))
    model = assemble([prepared], ModelSpec(order=order, unk=True))
    return model.evaluate(model.parameters.vector({}, None))
