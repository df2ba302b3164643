"""The neural LM that a user named, loaded when it is first needed."""

import math
import os
import threading
from typing import TYPE_CHECKING, Any

from lattune.errors import InputError
from lattune.io.files import PathLike
from lattune.lattice.batch import Scores
from lattune.lattice.costs import MISSING, NGRAM
from lattune.neural.hub import require_extra
from lattune.parallel import job_count

if TYPE_CHECKING:
    from lattune.neural.model import CausalLm

NEURAL = "neural"  # its column
_loading = threading.Lock()


def usual_weights(scores: Scores) -> dict[str, float]:
    """Chosen on the dev sets together. An end-to-end score has an LM in it already."""
    ngram, neural = (0.25, 0.5) if scores is Scores.END_TO_END else (0.4, 0.8)
    return {NGRAM: ngram, MISSING: ngram, NEURAL: neural}


def check_neural(name: PathLike | None, effort: float, saved: Any) -> None:
    """`saved` are the parameters of the job."""
    if not 0 < effort < math.inf:
        raise InputError(f"--neural-effort must be above 0, usually 0.5 to 4, not {effort}")
    if name is not None:
        require_extra("--neural-lm")
    elif f"weight_{NEURAL}" in saved:
        raise InputError("these --params were tuned with a neural LM; give it as --neural-lm")


class NeuralLm:
    def __init__(self, name: PathLike, jobs: int | None, *, exact: bool = False) -> None:
        require_extra("--neural-lm")
        self.name = os.path.abspath(name) if os.path.isdir(name) else os.fspath(name)
        self._jobs, self._exact = jobs, exact
        self._model: CausalLm | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A worker loads its own."""
        return vars(self) | {"_model": None}

    def loaded(self) -> "CausalLm":
        from lattune.neural.model import CausalLm

        with _loading:
            if self._model is None:
                self._model = CausalLm(self.name, job_count(self._jobs), exact=self._exact)
            return self._model
