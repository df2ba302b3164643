"""The interface of a scorer. Only `column`, `prepare` and `bind` have no default."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import TYPE_CHECKING, Any, ClassVar

from lattune.arrays import Floats
from lattune.estimate.model import BoundModel
from lattune.estimate.parameters import Parameter
from lattune.lattice.costs import Columns
from lattune.lattice.decoding import Decoding
from lattune.ngram.model import BackoffModel
from lattune.scoring.alignment import Transcripts

if TYPE_CHECKING:
    from lattune.adapt.lecture import Lecture, TuningText
    from lattune.adapt.setting import Setting


class Stage(Enum):
    """When a scorer binds. The dearer it is, the later, and on less."""

    BEFORE_PRUNING = 1
    AFTER_PRUNING = 2
    AFTER_TUNING = 3  # it is then a step of its own in the results


class Scorer(ABC):
    """Gives a column of one lecture's costs."""

    column: ClassVar[str]
    stage: ClassVar[Stage] = Stage.BEFORE_PRUNING
    parameters: ClassVar[Sequence[Parameter]] = ()  # their block is named after the column

    def __init__(self, lecture: "Lecture", shared: Any) -> None:
        self.lecture: Lecture = weakref.proxy(lecture)  # a cycle would keep its arrays alive
        self.shared = shared

    @classmethod
    @abstractmethod
    def prepare(cls, setting: "Setting") -> Any:
        """What all lectures share, or None if this run does not use the scorer."""

    @classmethod
    def weights(cls, setting: "Setting") -> Mapping[str, float]:
        """Where the weights of columns start. Discriminative tuning learns those named here."""
        return {cls.column: 1.0}

    @abstractmethod
    def bind(self, decoding: Decoding, transcripts: Transcripts) -> Decoding:
        """With the column added to its lattices, which may also be expanded or pruned."""

    def costs(self, ln_prob: Floats, values: Floats) -> Columns:
        """Any columns that depend on the values. `ln_prob` is the n-gram model's, per event."""
        return {}

    def recount(self, values: Floats, transcripts: Transcripts) -> None:  # noqa: B027
        """Before each round of tuning: learns from the lecture as it is decoded under `values`."""

    def predicting(self, text: "TuningText", model: BoundModel) -> BoundModel:
        """`model` with this scorer's part in it, and the backward pass to its parameters."""
        return model

    def static_model(self, model: BackoffModel, values: Floats) -> BackoffModel:
        """`model` with as much of this scorer as n-grams can hold."""
        return model

    def results(self) -> dict[str, Any]:
        """Fields of the lecture's `Outcome`."""
        return {}
