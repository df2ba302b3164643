"""Selecting the text of a pool that is most like a domain."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from os import PathLike as OsPathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from lattune.api.lm.build import model_of, tuned_on
from lattune.api.lm.language_model import LanguageModel
from lattune.api.lm.sources import Sources, model_inputs, named_sources, prepare_all, read_sources
from lattune.cluster import spread
from lattune.data_selection.ranking import DOCUMENT_TAG, Cut, Ranking
from lattune.data_selection.scores import LineScorer, numbered_lines, sample_lines, score_chunk
from lattune.errors import InputError, check_seed, some
from lattune.estimate.assemble import assemble
from lattune.estimate.prepared_source import DEFAULT_ORDER, prepare
from lattune.estimate.source import Source
from lattune.estimate.spec import ModelSpec
from lattune.formats.detect import doubted, is_regular_file
from lattune.formats.text.corpus import Text, parse_corpus, read_corpus, text_bytes
from lattune.io.files import PathLike, read_blocks, write_binary
from lattune.io.outputs import Files, check_outputs
from lattune.ngram.corpus import Corpus
from lattune.ngram.model import LN_ZERO, BackoffModel
from lattune.ngram.perplexity import score_tokens
from lattune.ngram.vocabulary import EOS_ID, UNKNOWN_SPELLINGS, Vocabulary
from lattune.parallel import job_count
from lattune.progress import track

log = logging.getLogger(__name__)

METHODS = ("moore-lewis", "in-domain", "random")
MAX_TRIAL_WORDS = 50_000_000  # bounds the memory of the models that choose a cut
_MIN_COUNT = 2  # rarer words are what <unk> is estimated from
_WORDS_OF_A_MODEL = 1_000_000  # a model does not say how much text it came from

Pools = PathLike | Sequence[Text]


@dataclass(frozen=True)
class Selection:
    """What `select` kept. Only lines that have words are counted."""

    lines: int
    words: int
    pool_lines: int
    pool_words: int
    threshold: float | None  # no kept line scores more, in bits per word; None for `random`
    dev_perplexities: tuple[tuple[float, float], ...]  # each fraction tried, and its perplexity


def select(
    pools: Pools,
    in_domain: Sources,
    out: PathLike,
    *,
    keep: float | None = None,
    threshold: float | None = None,
    dev: Text | None = None,
    method: str = "moore-lewis",
    general: Text | None = None,
    sample: bool = True,
    order: int = DEFAULT_ORDER,
    seed: int = 0,
    jobs: int | None = None,
) -> Selection:
    """Writes to `out`, in their order, the lines of `pools` that are most like `in_domain`.

    The cut is `keep`, a fraction of the words; or `threshold`, the highest score; or else the
    fraction that predicts `dev` best. `dev` also tunes the weights of several in-domain sources.
    The general model is of `general`, by default the pools: of a sample, or else of all of it.

    In the folder of `lattune demo --copy DIR`:

    >>> lattune.select("talks.txt", "textbook.txt", "selected.txt", keep=0.2).words
    688
    """
    _check_cut(keep, threshold, dev, method)
    check_seed(seed)
    inputs = dict(model_inputs(in_domain, ModelSpec()), dev=dev, general=general)
    check_outputs({"the selection": out}, {"pool": Files(named_sources(pools).values()), **inputs})
    trials: dict[float, float] = {}
    with _scratch() as folder:
        dev_text = None if dev is None else read_corpus(dev, jobs)
        ranking, vocabulary = rank(
            pools, in_domain, folder, dev_text, method, general, sample, order, seed, jobs
        )
        if keep is None and threshold is None and dev_text is not None:
            trials = _try_fractions(ranking, dev_text.in_vocabulary(vocabulary), order, jobs)
            keep = min(trials, key=trials.__getitem__)
        cut = ranking.cut_at(keep or 1) if threshold is None else Cut(threshold)
        lines, words = _write(ranking, cut, list(named_sources(pools)), out)
    bits = None if method == "random" else cut.bits
    return Selection(lines, words, ranking.lines, ranking.words, bits, tuple(trials.items()))


def rank(
    pools: Pools,
    in_domain: Sources,
    folder: Path,
    dev: Corpus | None = None,
    method: str = "moore-lewis",
    general: Text | None = None,
    sample: bool = True,
    order: int = DEFAULT_ORDER,
    seed: int = 0,
    jobs: int | None = None,
) -> tuple[Ranking, Vocabulary]:
    """Scores every line of the pools, into `folder`. Any number of cuts can then be taken."""
    spec = ModelSpec(order=order)
    if method not in METHODS:
        raise InputError(f"unknown method `{method}`; choose from {', '.join(METHODS)}")
    if method != "moore-lewis" and (general is not None or not sample):
        raise InputError(f"the method {method} has no general model; drop --general, --no-sample")
    named, paths = named_sources(pools), list[PathLike]()
    for name, pool in named.items():
        if isinstance(pool, LanguageModel):
            raise InputError(f"{name}: is a model, but a pool must be text")
        paths.append(_rereadable(pool, folder / f"pool{len(paths)}"))
        next(doubted(text_bytes(paths[-1]), pool if paths[-1] is pool else name), None)
    sources = read_sources(named_sources(in_domain), spec, jobs, None)
    sampling, shuffling = np.random.default_rng(seed).spawn(2)
    vocabulary, size = domain_words(sources)
    scorer = None
    if method != "random":
        scorer = LineScorer(domain_model(sources, vocabulary, order, dev, jobs))
    if scorer and method == "moore-lewis":
        chunks = numbered_lines(paths if general is None else [general])
        texts: list[Iterable[bytes]]
        if not sample:
            texts = [(chunk.text for chunk in chunks)]
        elif general is not None:
            texts = [sample_lines(chunks, size, sampling)]
        else:  # a model overrates the lines that it has seen, so each half scores the other
            texts = [[h] for h in sample_lines(chunks, 2 * size, sampling)[::-1] if h] or [[]]
        name = some(named) if general is None else "the general text"
        shared = scorer.in_domain.index.vocabulary
        models = tuple(text_model(text, name, shared, order, jobs) for text in texts)
        scorer = LineScorer(scorer.in_domain, models)
    scores = spread(partial(score_chunk, scorer=scorer), numbered_lines(paths), jobs)
    if method == "random":
        scores = (part._replace(bits=shuffling.random(len(part.bits))) for part in scores)
    ranking = Ranking.spilled(paths, scores, folder / "scores")
    if not ranking.words:
        raise InputError(f"{some(named)}: holds no words")
    if 2 * ranking.unknown_words > ranking.words:
        log.warning(
            f"{ranking.unknown_words:,} of the pool's {ranking.words:,} words are unknown to the "
            "in-domain model; check that both have the same letter case and punctuation"
        )
    return ranking, vocabulary


def _check_cut(keep: float | None, threshold: float | None, dev: Text | None, method: str) -> None:
    if keep is None and threshold is None and dev is None:
        raise InputError("say where to cut: give --keep, --threshold or --dev")
    if keep is not None and threshold is not None:
        raise InputError("give --keep or --threshold, not both")
    if keep is not None and not 0 < keep <= 1:
        raise InputError(f"keep must be above 0 and at most 1, as in 0.05 for 5%, not {keep}")
    if threshold is not None and not math.isfinite(threshold):
        raise InputError(f"threshold must be a finite number, not {threshold}")
    if threshold is not None and method == "random":
        raise InputError("a random choice has no scores to set a threshold on; give --keep")


@contextmanager
def _scratch() -> Iterator[Path]:
    with TemporaryDirectory(prefix="lattune-") as folder:
        try:
            yield Path(folder)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f"{folder}: {error}; set TMPDIR to a folder with room") from None


def _rereadable(text: Text, copy: Path) -> PathLike:
    """The path of a file or folder; a pipe or an iterable is first saved as `copy`."""
    if isinstance(text, str | OsPathLike):
        if is_regular_file(text) or Path(text).is_dir():
            return text
        blocks = read_blocks(text)
    else:
        blocks = text_bytes(text)
    with copy.open("wb") as stream:
        stream.writelines(blocks)
    return copy


def _try_fractions(
    ranking: Ranking, dev: Corpus, order: int, jobs: int | None
) -> dict[float, float]:
    """The dev perplexity of the kept text, as the fraction doubles until it twice fails to gain."""
    if 2 * np.count_nonzero(dev.tokens < 0) > dev.word_count:
        log.warning("most dev words are not in-domain words; check the letter case")
    halvings = max(7, math.ceil(math.log2(16 * ranking.words / MAX_TRIAL_WORDS)))
    trials: dict[float, float] = {}
    for fraction in track([0.5**n for n in range(halvings, -1, -1)], "Choosing the cut"):
        best = min(trials, key=trials.__getitem__, default=fraction)
        if fraction > 4 * best:
            break
        if fraction * ranking.words > MAX_TRIAL_WORDS:
            if fraction == 2 * best:
                log.warning(f"no cut above {MAX_TRIAL_WORDS:,} words is tried; --keep takes more")
            break
        kept = (part.text for part in ranking.kept(ranking.cut_at(fraction)))
        model = text_model(kept, "the selection", dev.vocabulary, order, jobs)
        trials[fraction] = score_tokens(model, dev.tokens).total().perplexity or math.inf
    return trials


def _write(ranking: Ranking, cut: Cut, names: list[str], out: PathLike) -> tuple[int, int]:
    lines = words = pool = 0
    has_documents = False
    with write_binary(out) as stream:
        for part in ranking.kept(cut):
            if not part.text:
                continue
            if part.pool != pool and has_documents and not DOCUMENT_TAG.match(part.text):
                stream.write(f"<DOC {names[part.pool]}>\n".encode())  # or it would join the last
            stream.write(part.text)
            has_documents = has_documents or b"<DOC" in part.text
            pool, lines, words = part.pool, lines + part.lines, words + part.words
        if not lines:
            raise InputError(
                f"no line scores {cut.bits:g} or less; the best has {ranking.cut_at(0).bits:.4f}, "
                "so raise the threshold or give --keep"
            )
    return lines, words


def domain_words(sources: Sequence[Source]) -> tuple[Vocabulary, int]:
    """The words that the sources repeat or that a model lists, with `<unk>`; and their size."""
    counts: Counter[str] = Counter()
    size = 0
    for source in sources:
        if isinstance(source.content, BackoffModel):
            counts.update(dict.fromkeys(source.vocabulary.words, _MIN_COUNT))
            size += _WORDS_OF_A_MODEL
        else:
            count = source.word_mass()
            counts.update(dict(zip(source.vocabulary.words, count.tolist(), strict=True)))
            size += int(count[EOS_ID + 1 :].sum())
    repeated = (w for w, n in counts.items() if n >= _MIN_COUNT and w not in UNKNOWN_SPELLINGS)
    vocabulary = Vocabulary([*repeated, UNKNOWN_SPELLINGS[0]])
    if len(vocabulary) == 3:
        raise InputError(
            f"{some(s.name for s in sources)}: no word occurs twice; give more in-domain text"
        )
    return vocabulary, size


def domain_model(
    sources: Sequence[Source],
    vocabulary: Vocabulary,
    order: int,
    dev: Corpus | None,
    jobs: int | None,
) -> BackoffModel:
    """The sources interpolated, with weights tuned on `dev` or else equal."""
    spec = ModelSpec(vocab=vocabulary.words, unk=True, order=order)
    mixture, prior = model_of(prepare_all(sources, spec, jobs, None), spec, {}, jobs)
    values = prior.centre
    if dev is not None and len(sources) > 1:
        values, _ = tuned_on(dev, mixture, prior, spec, jobs)
    model = mixture.evaluate(values, job_count(jobs))
    unknown = model.index.vocabulary.unknown_id
    if unknown < 0 or model.ln_prob[1 + unknown] <= LN_ZERO:
        raise InputError(
            f"{some(s.name for s in sources)}: has no <unk> to score the pool's other words as; "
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
