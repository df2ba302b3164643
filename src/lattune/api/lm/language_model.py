"""The model that users hold.

Readers and writers are imported on use, since commands that need no model name this class too.
"""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from lattune.errors import InputError
from lattune.formats.detect import is_fst_file, is_model_file, numbers_its_words
from lattune.formats.lattices.symbols import symbols_of
from lattune.formats.lm.binary_model import BINARY_NAME, BinaryModel, write_binary_model
from lattune.formats.text.corpus import Text, is_path
from lattune.io.files import PathLike, split_fields, suffix_of
from lattune.io.outputs import check_outputs
from lattune.ngram.model import BackoffModel
from lattune.ngram.perplexity import LineScore, Perplexity, WordScore, likeliest_words
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import BOS, EOS, NO_WORD

log = logging.getLogger(__name__)


class LanguageModel:
    """A static back-off n-gram model, from `build` or `LanguageModel.load`.

    A *text* is the path of a file or folder, or an iterable of sentences, each a string or a list
    of words.

    In the folder of `lattune demo --copy DIR`:

    >>> lm = lattune.LanguageModel.load("first-pass.arpa.gz")
    >>> round(lm.perplexity(["let us look at it"]).perplexity)
    103
    >>> lm.next_words("let", top=1)[0].word
    'me'
    """

    def __init__(
        self,
        model: BackoffModel | BinaryModel,
        parameters: Mapping[str, float] | None = None,
        dev_perplexity: float | None = None,
    ) -> None:
        if not isinstance(model, BackoffModel | BinaryModel):
            raise TypeError("use LanguageModel.load(path) to open a model, or build() to make one")
        self._held = model
        self._inputs: dict[str, str] = {}  # the files it was made from, which `save` spares
        self.parameters = dict(parameters or {})
        self.dev_perplexity = dev_perplexity

    @property
    def _model(self) -> BackoffModel:
        held = self._held
        self._held = model = held.checked() if isinstance(held, BinaryModel) else held
        return model

    @classmethod
    def load(
        cls, path: PathLike, *, words: PathLike | SymbolTable | None = None, jobs: int | None = None
    ) -> "LanguageModel":
        """Reads ARPA, or maps a binary model, whose checksums are then tested on first use.

        With its `words`, or a symbol table inside, a G.fst gives the model that it was made of.
        A G.carpa needs `words` unless its words.txt is beside it.
        """
        from lattune.formats.lm.any_format import open_model
        from lattune.formats.lm.fst import read_wfst
        from lattune.wfst.decompile import decompile

        symbols = symbols_of(words) if words is not None and numbers_its_words(path) else None
        if symbols and is_fst_file(path):
            return cls(decompile(read_wfst(path, symbols), symbols))
        model = open_model(path, jobs=jobs, symbols=symbols)
        if isinstance(model, BinaryModel):
            return cls(model, model.parameters, model.dev_perplexity)
        return cls(model)

    def save(
        self,
        path: PathLike,
        *,
        words: PathLike | SymbolTable | None = None,
        jobs: int | None = None,
    ) -> None:
        """Writes a binary model for the suffix .ltm, else ARPA; .gz, .bz2 or .xz packs either.

        For the suffix .carpa it writes Kaldi's form, over the labels of `words`. It may replace a
        model that this one was made from, but none of its other inputs.
        """
        from lattune.formats.lm.arpa import write_arpa
        from lattune.formats.lm.const_arpa_writer import write_const_arpa

        check_model_output(path, self._inputs, words)
        if words is not None and suffix_of(path) == ".carpa":
            write_const_arpa(path, self._model, symbols_of(words))
        elif BINARY_NAME.search(str(path)):
            write_binary_model(path, self._model, self.parameters, self.dev_perplexity)
        else:
            write_arpa(path, self._model, jobs)

    @property
    def order(self) -> int:
        return len(self.ngram_counts)

    @property
    def vocabulary(self) -> tuple[str, ...]:
        return self._model.index.vocabulary.words

    @property
    def ngram_counts(self) -> tuple[int, ...]:
        """How many unigrams, bigrams, ... it lists."""
        held = self._held
        starts = held.starts if isinstance(held, BinaryModel) else held.index.starts
        return tuple(starts[n + 1] - starts[n] for n in range(1, len(starts) - 1))

    def perplexity(self, text: Text, *, unk: bool = False, jobs: int | None = None) -> Perplexity:
        """Sentence ends count. Unknown words are left out, or with `unk` scored as `<unk>`."""
        from lattune.api.lm.text_scores import text_perplexity

        return text_perplexity(self._model, text, unk, jobs)

    def scores(
        self, text: Text, *, by_word: bool = False, unk: bool = False, jobs: int | None = None
    ) -> Iterator[LineScore]:
        """One score for each line, blank ones included, and with `by_word` for each of its words.

        The text is read as the scores are taken. Their totals add up to `perplexity`.
        """
        from lattune.api.lm.text_scores import line_scores

        return line_scores(self._model, text, by_word, unk, jobs)

    def next_words(
        self, context: str | Sequence[str] = (), *, top: int | None = 10, mid_sentence: bool = False
    ) -> list[WordScore]:
        """The `top` likeliest words after `context`, or all of them for None.

        `context` is the start of a sentence, unless `mid_sentence`.
        """
        if top is not None and top < 1:
            raise InputError(f"top must be at least 1, not {top}")
        vocabulary = self._model.index.vocabulary
        words = split_fields(context if isinstance(context, str) else " ".join(context))
        words = [BOS] * (not mid_sentence) + [BOS if word == EOS else word for word in words]
        words = words[max(0, len(words) - self.order + 1) :]
        if unknown := [word for word in words if word not in vocabulary.id_of]:
            log.warning(f"the model lacks these words of the context: {' '.join(unknown)}")
        ids = vocabulary.ids(words)
        ids[ids == NO_WORD] = vocabulary.unknown_id
        return likeliest_words(self._model, ids, top)


Lm = PathLike | LanguageModel


def check_model_output(out: PathLike, inputs: Mapping[str, object], words: object = None) -> None:
    """`check_outputs` for a model, which may replace one of the models among `inputs`."""
    if suffix_of(out) == ".carpa" and words is None:
        raise InputError(
            f"{out}: a G.carpa numbers its words; write it with `lattune convert LM --words "
            "words.txt`"
        )
    if suffix_of(out) == ".fst":
        raise InputError(
            f"{out}: this writes ARPA or .ltm, not an FST; name it so, and then make a G.fst of it "
            "with `lattune compile`"
        )
    replaces_model = False
    with suppress(InputError):
        replaces_model = bool(inputs) and is_model_file(out)
    check_outputs({"the model": out}, {} if replaces_model else inputs)


def made_from(lm: LanguageModel, inputs: Mapping[str, object]) -> LanguageModel:
    """`lm`, which `save` will now not write over the files among `inputs`."""
    paths = ((role, one) for role, one in inputs.items() if isinstance(one, str | os.PathLike))
    lm._inputs = {role: os.path.abspath(path) for role, path in paths}
    return lm


def backoff_model(
    lm: Lm, jobs: int | None = None, symbols: SymbolTable | None = None
) -> BackoffModel:
    if isinstance(lm, LanguageModel):
        return lm._model
    if not is_path(lm):
        raise TypeError(f"lm must be a model file or a LanguageModel, not {type(lm).__name__}")
    from lattune.formats.lm.any_format import read_model

    return read_model(lm, jobs=jobs, symbols=symbols)
