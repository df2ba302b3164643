"""A vocabulary file: one word per line. Kaldi's words.txt and lexicons also serve."""

import re

from lattune.errors import InputError
from lattune.io.files import PathLike, read_fields
from lattune.ngram.symbols import SymbolTable
from lattune.ngram.vocabulary import Vocabulary

_NOT_A_WORD = re.compile(r"<eps>|#\d+")


def read_word_list(words: PathLike | SymbolTable) -> Vocabulary:
    name: PathLike
    if isinstance(words, SymbolTable):
        name, firsts = words.name, iter(words.label_of)
    else:
        name, firsts = words, (fields[0] for _, fields in read_fields(words))
    vocabulary = Vocabulary(word for word in firsts if not _NOT_A_WORD.fullmatch(word))
    if len(vocabulary) == 2:
        raise InputError(f"{name}: holds no words; a vocabulary has one word per line")
    return vocabulary
