"""What a neural LM says of a text."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from lattune.api.lm.language_model import LanguageModel
from lattune.errors import InputError
from lattune.formats.text.corpus import Text, is_path, text_bytes
from lattune.io.files import PathLike, split_fields
from lattune.neural.choice import NeuralLm
from lattune.ngram.model import LN_10
from lattune.ngram.perplexity import LineScore, Perplexity, WordScore
from lattune.ngram.vocabulary import BOS, EOS
from lattune.progress import track


def neural_scores(
    neural_lm: PathLike, text: Text, *, lm: LanguageModel | None = None, jobs: int | None = None
) -> Iterator[LineScore]:
    """Each line as it stands and on its own, up to the model's end of text, in 32-bit floats.

    Perplexities are per word, so they compare with an n-gram model's. With `lm`, each word's
    probability is the mean of the two models'.
    """
    lines = [line for block in text_bytes(text) for line in block.decode().split("\n")[:-1]]
    rows = [
        []
        if line.startswith(("<DOC", "</DOC"))
        else [w for w in split_fields(line) if w not in (BOS, EOS)]
        for line in lines
    ]
    if not any(rows):
        raise InputError(f"{text if is_path(text) else 'the text'}: holds no words")
    model = NeuralLm(neural_lm, jobs, exact=True).loaded()
    ngram_scores = lm.scores(rows, by_word=True, jobs=jobs) if lm else None
    for number, words in enumerate(track(rows, "Scoring"), 1):
        other = next(ngram_scores).words if ngram_scores else ()
        if not words:
            yield LineScore(number, Perplexity())
            continue
        tokens, first_token = model.sentence(words)
        costs = model.long_text_costs(tokens)
        log10_probs = [-float(costs[a:b].sum()) / LN_10 for a, b in pairwise(first_token)]
        for at, score in enumerate(other):
            ln_ngram = -math.inf if score.log10_prob is None else score.log10_prob * LN_10
            mixed = np.logaddexp(log10_probs[at] * LN_10, ln_ngram) - math.log(2)
            log10_probs[at] = float(mixed) / LN_10
        scores = (
            WordScore(w, p, 0, False) for w, p in zip([*words, EOS], log10_probs, strict=True)
        )
        yield LineScore(number, Perplexity(sum(log10_probs), len(words), 1), tuple(scores))
