"""Sampling one source, with a record of the run."""

from collections.abc import Sequence
from dataclasses import dataclass

from lattune.api.lm.language_model import LanguageModel
from lattune.api.lm.sources import load_sources, model_spec
from lattune.errors import InputError
from lattune.estimate.pitman_yor.sample import GibbsSweep, sample
from lattune.estimate.smoothing import is_sampled
from lattune.formats.text.corpus import Text
from lattune.io.files import PathLike
from lattune.ngram.corpus import NgramCounts
from lattune.ngram.symbols import SymbolTable


@dataclass(frozen=True)
class PitmanYorRun:
    lm: LanguageModel
    trace: list[GibbsSweep]
    discount_by_count: dict[int, float]  # mean d · tables at the top order, in the last sample


def sample_pitman_yor(
    source: Text,
    *,
    order: int | None = None,
    smoothing: str | Sequence[str] = "hpy",
    vocab: PathLike | SymbolTable | Sequence[str] | None = None,
    unk: bool = False,
    sweeps: int | None = None,
    burn_in: int | None = None,
    checkpoint: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> PitmanYorRun:
    """The model that `build` makes of one text or count file, and what the sampler did."""
    spec = model_spec(
        order=order,
        smoothing=smoothing,
        vocab=vocab,
        unk=unk,
        sweeps=sweeps,
        burn_in=burn_in,
        checkpoint=checkpoint,
    )
    if not is_sampled(spec.smoothing or ()):
        raise InputError(f"smoothing {smoothing} is not sampled; name hpy or hd, or use `build`")
    (part,) = load_sources([source], spec, jobs)
    name, counts = part.source.name, part.content
    if not isinstance(counts, NgramCounts):
        raise InputError(f"{name}: is a finished model; sampling needs text or counts")
    model, trace, discount_by_count = sample(name, counts, spec, seed, jobs)
    return PitmanYorRun(LanguageModel(model), trace, discount_by_count)
