"""What a model is estimated from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lattune.arrays import Ints
from lattune.estimate.topics.labelled import View
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.model import BackoffModel

Metadata = Mapping[str, Sequence[str]]  # column to one value per document


@dataclass(frozen=True, eq=False)
class Source:
    name: str  # starts the names of its parameters
    content: Corpus | NgramCounts | BackoffModel
    read_metadata: Callable[[], Metadata] = dict
    # Each token's topic, or -1, by the metadata column that made HMM-LDA's documents ("" for none).
    topics: Mapping[str, Ints] = field(default_factory=dict)
    view: View | None = None

    @cached_property
    def metadata(self) -> Metadata:
        """Read only if a feature needs it."""
        return self.read_metadata()

    @property
    def topic(self) -> Ints | None:
        """From the labels over the text's own documents, if there are those."""
        return self.topics.get("", next(iter(self.topics.values()), None))
