"""Changing a finished model: pruning it, and boosting words and phrases."""

import logging
import re
import unicodedata
from collections.abc import Container, Mapping

from lattune.api.lm.language_model import (
    LanguageModel,
    Lm,
    backoff_model,
    check_model_output,
    made_from,
)
from lattune.errors import InputError
from lattune.estimate.boost import Words, boosted, new_words
from lattune.estimate.prune import pruned_by_threshold, pruned_to_size
from lattune.formats.text.word_lists import Phrases, read_phrases
from lattune.io.files import PathLike
from lattune.ngram.model import BackoffModel

log = logging.getLogger(__name__)

_WORDS_SHOWN = 8
_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)?")


def prune(
    lm: Lm,
    *,
    threshold: float | None = None,
    size: int | None = None,
    out: PathLike | None = None,
    jobs: int | None = None,
) -> LanguageModel:
    """A smaller model, by entropy pruning. Give one of `threshold` and `size`.

    An n-gram goes if removing it alone raises the model's perplexity by a fraction below
    `threshold`, as with SRILM's -prune. `size` is the number of n-grams to keep, of all orders
    together. All unigrams stay, as do the prefixes and suffixes of what stays.
    `out` gets the model.
    """
    if out is not None:
        check_model_output(out, {})
    return _saved(LanguageModel(_pruned(lm, threshold, size, jobs)), out, jobs)


def _pruned(lm: Lm, threshold: float | None, size: int | None, jobs: int | None) -> BackoffModel:
    if threshold is not None and size is None:
        if not threshold >= 0:
            raise InputError(f"the threshold must be 0 or more, such as 1e-7, not {threshold}")
        return pruned_by_threshold(backoff_model(lm, jobs), threshold)
    if size is None or threshold is not None:
        raise InputError("give either a threshold or a size to prune to")
    model = backoff_model(lm, jobs)
    if not size >= (words := len(model.index.vocabulary)):
        raise InputError(
            f"a size of {size:,} is less than the model's {words:,} unigrams, which all stay; "
            "give a larger size, or build the model with a smaller vocabulary"
        )
    return pruned_to_size(model, int(min(size, len(model.index))))


def boost(
    lm: Lm,
    phrases: Phrases,
    *,
    factor: float = 10.0,
    out: PathLike | None = None,
    jobs: int | None = None,
) -> LanguageModel:
    """A model in which each word or phrase is about `factor` times as likely.

    `phrases` is the path of a phrase list, an iterable of phrases, or a mapping from phrase to
    factor. A word that the model lacks is added, starting from the median unigram probability.
    `out` gets the model.
    """
    if out is not None:
        check_model_output(out, {"phrases": phrases})
    factors = read_phrases(phrases, factor)
    model = backoff_model(lm, jobs)
    factors = _respelled(factors, model.index.vocabulary.id_of)
    if new := new_words(model, factors):
        for phrase in factors:
            if len(phrase) > 1 and _NUMBER.fullmatch(phrase[-1]) and phrase[-1] in new:
                log.warning(
                    f"the number in `{' '.join(phrase)}` is added as a word; if it is a factor, "
                    "put a tab before it"
                )
                break
        shown = " ".join(new[:_WORDS_SHOWN]) + (" ..." if len(new) > _WORDS_SHOWN else "")
        log.info(f"added {len(new):,} word(s) that the model lacked: {shown}")
    return _saved(
        made_from(LanguageModel(boosted(model, factors)), {"phrases": phrases}), out, jobs
    )


def _respelled(factors: Mapping[Words, float], known: Container[str]) -> dict[Words, float]:
    """In the model's form of accents, apostrophes and spaces; new words are in NFC."""

    def spelled(word: str) -> list[str]:
        if word not in known and len(parts := word.split()) > 1:
            return [one for part in parts for one in spelled(part)]
        forms = [word, unicodedata.normalize("NFC", word), unicodedata.normalize("NFD", word)]
        found = (form for form in (*forms, *(f.replace("’", "'") for f in forms)) if form in known)
        return [next(found, forms[1])]

    merged: dict[Words, float] = {}
    for phrase, factor in factors.items():
        words = tuple(one for word in phrase for one in spelled(word))
        merged[words] = max(factor, merged.get(words, 1))
    return merged


def _saved(lm: LanguageModel, out: PathLike | None, jobs: int | None) -> LanguageModel:
    if out is not None:
        lm.save(out, jobs=jobs)
    return lm
