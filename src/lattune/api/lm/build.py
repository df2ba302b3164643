"""Building a model, or sampling one with a record of the run."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

from lattune.api.lm.count import size_in_bytes
from lattune.api.lm.language_model import LanguageModel, check_model_output, made_from
from lattune.api.lm.sources import Sources, load_sources, model_inputs, model_spec, named_sources
from lattune.api.options import ModelOptions, taking
from lattune.arrays import Floats
from lattune.errors import InputError
from lattune.estimate.assemble import assemble
from lattune.estimate.auto import report_choices, resolved, start_values
from lattune.estimate.model import TunableModel
from lattune.estimate.pitman_yor.sample import GibbsSweep, sample
from lattune.estimate.prepared_source import PreparedSource
from lattune.estimate.smoothing import is_sampled
from lattune.estimate.spec import ModelSpec
from lattune.formats.detect import numbers_its_words
from lattune.formats.lm.parameters import given_parameters, write_parameters
from lattune.formats.text.corpus import Text, read_corpus
from lattune.io.atomic import together
from lattune.io.files import PathLike
from lattune.io.outputs import check_outputs
from lattune.ngram.corpus import Corpus, NgramCounts
from lattune.ngram.symbols import SymbolTable
from lattune.parallel import job_count
from lattune.tuning.held_out import choose_prior
from lattune.tuning.likelihood import Likelihood, scored_events
from lattune.tuning.optimise import Prior, check_optimiser, importing_optimisers, minimise

log = logging.getLogger(__name__)

# Saved by `adapt` beside the model's parameters: scales, and those of scorers.
_DECODING = re.compile(r"lmwt|penalty|(own|weight)_\w+")


@taking(ModelSpec, model_spec)
def build(
    sources: Sources,
    *,
    out: PathLike | None = None,
    dev: Text | None = None,
    words: PathLike | SymbolTable | None = None,
    optimiser: str = "lbfgs",
    save_params: PathLike | None = None,
    seed: int = 0,
    memory: int | str | None = None,
    jobs: int | None = None,
    **model_options: Unpack[ModelOptions],
) -> LanguageModel:
    """Estimates a model of each source and mixes them into one, tuned on `dev` if that is given.

    `sources` is a list, or a mapping from names, of texts, count files, model files and
    `LanguageModel`s. The other keywords are the model flags of `lattune build`, as in
    `order=4, mix="cm"`. `out` gets the model, as from its `save`, and `save_params` the tuned
    values, which `params=` reads back. `words` spells a source that is a G.fst or G.carpa.
    `seed` is for the sampled smoothers, hpy and hd. With `memory`, in bytes or as "4G", texts are
    counted in shards on disk, and one whose model cannot fit is refused early.

    In the folder of `lattune demo --copy DIR`:

    >>> lm = lattune.build(["textbook.txt", "talks.txt"], mix="cm", dev="dev.txt")
    >>> lm.ngram_counts
    (1319, 4839, 6260)
    """
    spec = model_spec(**model_options)
    check_optimiser(optimiser)
    inputs = {**dict(model_inputs(sources, spec)), "dev": dev, "model": model_options.get("model")}
    inputs["words"] = words
    check_outputs({"the parameters": save_params}, inputs)
    inputs["params"] = spec.params
    if out is not None:
        check_outputs({"the model": out, "the parameters": save_params}, {})
        check_model_output(out, inputs)
    memory_bytes = None if memory is None else size_in_bytes(memory)
    dev_text = None if dev is None else read_corpus(dev, jobs)
    if words is not None:
        sources = {
            name: LanguageModel.load(one, words=words) if numbers_its_words(one) else one
            for name, one in named_sources(sources).items()
        }
    with importing_optimisers(1 if dev is None else jobs):
        model, prior = tunable_model(sources, spec, jobs, seed=seed, memory_bytes=memory_bytes)
    values, dev_perplexity = prior.centre, None
    if dev_text is not None:
        values, dev_perplexity = tuned_on(dev_text, model, prior, spec, jobs, optimiser)
    elif (spec.auto or spec.tune_smoothing or spec.weight_features) and spec.params is None:
        log.warning("there is no dev text, so every parameter keeps its default; give --dev")
    static = model.evaluate(values, job_count(jobs))
    lm = LanguageModel(static, model.parameters.named(values), dev_perplexity)
    with together():
        if save_params is not None:
            write_parameters(save_params, lm.parameters)
        if out is not None:
            lm.save(out, jobs=jobs)
    return made_from(lm, {**inputs, "the saved parameters": save_params})


def tunable_model(
    sources: Sources,
    spec: ModelSpec,
    jobs: int | None,
    *,
    seed: int = 0,
    memory_bytes: int | None = None,
) -> tuple[TunableModel, Prior]:
    """The model, and a prior around the values that tuning starts from."""
    saved = given_parameters(spec.params)
    prepared = load_sources(sources, spec, jobs, memory_bytes)
    report_choices(resolved(prepared, spec))
    return model_of(prepared, spec, saved, jobs, seed=seed)


def model_of(
    prepared: Sequence[PreparedSource],
    spec: ModelSpec,
    saved: Mapping[str, float],
    jobs: int | None,
    *,
    seed: int = 0,
    is_complete: bool = True,
) -> tuple[TunableModel, Prior]:
    """Unless the sources are complete, some of the `saved` values may belong to no parameter."""
    spec = resolved(prepared, spec)
    model = assemble(prepared, spec, seed=seed, jobs=jobs)
    origin = "params" if isinstance(spec.params, Mapping) else spec.params
    start = start_values(model.parameters, spec)
    names = {parameter.name for parameter in model.parameters.all}
    given = {
        name: value
        for name, value in saved.items()
        if not _DECODING.fullmatch(name) and (is_complete or name in names)
    }
    centre = model.parameters.vector({**start, **given}, origin)
    return model, Prior(model.parameters, centre, spec.prior or 0)


def tuned_on(
    dev: Corpus,
    model: TunableModel,
    prior: Prior,
    spec: ModelSpec,
    jobs: int | None,
    optimiser: str = "lbfgs",
) -> tuple[Floats, float | None]:
    """The values that predict `dev` best, and its perplexity under them."""
    events, words = scored_events(model.index, dev, spec.unk), dev.word_count
    unknown = (len(dev.tokens) + words) // 2 - len(events)
    if unknown > words / 2:
        log.warning(
            f"{unknown:,} of the {words:,} dev words are in no source; check that both have the "
            "same letter case, and that the dev text has no utterance ids"
        )
    if not len(prior.free):
        log.info("this model has nothing to tune on the dev text; see --tune-smoothing and --auto")
    prior, values = choose_prior(model, events, prior, spec, jobs)
    likelihood = Likelihood.of_events(model, events)
    values = minimise(likelihood, likelihood.size, prior, values, optimiser=optimiser)
    return values, likelihood.perplexity(values)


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
