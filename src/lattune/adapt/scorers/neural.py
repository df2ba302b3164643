"""A pretrained neural LM, on what is still in doubt after the n-gram model is tuned."""

import hashlib
import logging
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from lattune.adapt.run.folder import lecture_folder, read_record, write_record
from lattune.adapt.run.provenance import describe, digest, lattices_digest
from lattune.adapt.scorers.base import Scorer, Stage
from lattune.errors import InputError
from lattune.estimate.prepared_source import PreparedSource
from lattune.io.atomic import together
from lattune.lattice.decoding import Decoding
from lattune.neural.choice import NEURAL, NeuralLm, usual_weights
from lattune.parallel import job_count
from lattune.scoring.alignment import Transcripts

if TYPE_CHECKING:
    from lattune.adapt.setting import Request, Setting
    from lattune.neural.rescorer import Memory

log = logging.getLogger(__name__)

_training = threading.Lock()


class _Shared:
    """The model of the latest set of sources, and what has been scored of each lecture."""

    def __init__(self, request: "Request") -> None:
        assert request.neural_lm is not None
        self.request, self.memories = request, dict[str, "Memory"]()
        self.base = self.latest = NeuralLm(request.neural_lm, request.jobs)
        self.folder = None if request.out is None else Path(request.out).absolute()
        if not request.fine_tune:
            self.base.loaded()  # a wrong name stops the run, not each lecture

    def lm_for(self, sources: Sequence[PreparedSource]) -> NeuralLm:
        request, texts = self.request, [one.corpus for one in sources if one.corpus]
        if not request.fine_tune:
            return self.base
        if not texts:
            raise InputError("--fine-tune needs a text as --source, not only counts or models")
        from lattune.neural.fine_tune import fine_tune

        held = [(t.vocabulary.words, hashlib.sha256(t.tokens.tobytes()).hexdigest()) for t in texts]
        basis = describe(self.base.name), request.fine_tune, request.seed, held
        name = f"neural-lm-{digest(basis)[:8]}"
        with _training, tempfile.TemporaryDirectory() as scratch:
            if Path(self.latest.name).name != name:
                if not (path := Path(self.folder or scratch, name)).exists():
                    options = {"seed": request.seed, "threads": job_count(request.jobs)}
                    fine_tune(self.base.name, texts, request.fine_tune, path, **options)
                self.latest = NeuralLm(path, request.jobs)
                self.latest.loaded()
                if self.folder:
                    log.info(f"the fine-tuned model is in {path}; --neural-lm takes that folder")
            return self.latest


class Neural(Scorer):
    """Its scores are stored as soon as they are known, so a run that is repeated reuses them."""

    column, stage = NEURAL, Stage.AFTER_TUNING

    @classmethod
    def prepare(cls, setting: "Setting") -> _Shared | None:
        return None if setting.request.neural_lm is None else _Shared(setting.request)

    @classmethod
    def weights(cls, setting: "Setting") -> Mapping[str, float]:
        return usual_weights(setting.first_pass.scores)

    def bind(self, decoding: Decoding, transcripts: Transcripts) -> Decoding:
        from lattune.neural.rescorer import Rescorer

        setting, given, shared = self.lecture.setting, self.lecture.given, self.shared
        folder = shared.folder and shared.folder / lecture_folder(given.name)
        lm = shared.lm_for(given.sources)
        basis = digest((setting.basis, lm.name, lattices_digest(given.lattices)))
        memory = shared.memories.setdefault(given.name, {})
        if folder and not memory:
            with suppress(InputError, KeyError, TypeError, ValueError):  # it is then made again
                stored = read_record(folder, NEURAL)
                memory |= stored["utterances"] if stored["basis"] == basis else {}
        rescorer = Rescorer(lm.loaded(), setting.request.neural_effort, memory)
        try:
            return rescorer.rescored(decoding, transcripts, given.name)
        finally:
            is_simulated = transcripts and setting.request.ref is not None  # it must not leak
            if folder and memory and not is_simulated:
                with together(apart=True):
                    write_record(folder, NEURAL, {"basis": basis, "utterances": memory})
