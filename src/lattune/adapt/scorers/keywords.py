"""The bonus of `estimate.keywords`, for the words that a lecture's sources favour."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from lattune.adapt.scorers.base import Scorer
from lattune.arrays import Floats
from lattune.estimate.keywords import WEIGHT, keyword_bonus, word_frequencies
from lattune.lattice.decoding import Decoding
from lattune.ngram.corpus import NgramCounts
from lattune.scoring.alignment import Transcripts

if TYPE_CHECKING:
    from lattune.adapt.setting import Setting


class Keywords(Scorer):
    column = "keywords"

    @classmethod
    def prepare(cls, setting: "Setting") -> Floats | None:
        """Each word's frequency under the old LM."""
        if not (setting.choices.keywords and setting.sources.has_old_lm):
            return None
        old = setting.first_pass.old_model
        ids = old.index.vocabulary.ids(setting.symbols.word_of.values())
        return np.append(word_frequencies(old), 0)[ids]

    @classmethod
    def weights(cls, setting: "Setting") -> Mapping[str, float]:
        return {cls.column: WEIGHT}

    def bind(self, decoding: Decoding, transcripts: Transcripts) -> Decoding:
        bound, word_of = decoding.bound, decoding.symbols.word_of
        sources = self.lecture.given.sources
        texts = [one.content for one in sources if isinstance(one.content, NgramCounts)]
        cost = np.zeros(max(word_of) + 2, np.float32)  # the last is for NO_QUERY
        cost[list(word_of)] = -keyword_bonus(list(word_of.values()), texts, self.shared)
        column = cost[bound.asked] * (bound.event >= 0)
        return replace(decoding, bound=bound.adding({self.column: column}))
