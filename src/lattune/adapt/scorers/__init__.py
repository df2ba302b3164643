"""What a lecture's lattices are scored by, besides the n-gram model."""

from lattune.adapt.scorers.base import Scorer
from lattune.adapt.scorers.keywords import Keywords
from lattune.adapt.scorers.neural import Neural
from lattune.adapt.scorers.own_words import OwnWords
from lattune.adapt.scorers.topics import Topics

SCORERS: list[type[Scorer]] = [Keywords, OwnWords, Topics, Neural]
