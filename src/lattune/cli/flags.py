"""The arguments and flags that several commands share, singly and in groups."""

import functools
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated, Any

from typer import Argument, CallbackParam, Context, Option

import lattune

CHECKPOINT = "Save the sampler's state here, and resume from it."

Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Jobs = Annotated[int | None, Option(min=1, help="Threads to use.", show_default="all cores")]
Seed = Annotated[int, Option(min=0, help="Seed of every random choice.")]
LatticeInputs = Annotated[
    list[str],
    Argument(metavar="LATTICES...", help="Kaldi decode folders or archives, SLF, or n-best lists."),
]
Words = Annotated[
    str | None,
    Option(metavar="FILE", help="The lattices' words.txt.", show_default="found, if needed"),
]
ModelWords = Annotated[
    str | None, Option(metavar="FILE", help="The words.txt of a G.fst or G.carpa.")
]
OldLm = Annotated[
    str | None,
    Option(metavar="FILE", help="The recogniser's LM: G.fst, G.carpa, ARPA or Sphinx's .lm.bin."),
]
Beam = Annotated[
    float | None, Option(min=0, help="Keep only the paths this close to the best, in graph units.")
]
ExactRemoval = Annotated[
    bool,
    Option("--exact-removal", help="Subtract the old LM's ARPA score, not its cheapest path."),
]


def if_given(context: Context, param: CallbackParam, value: Any) -> Any:
    """None for a default, which is then the function's own."""
    source = context.get_parameter_source(param.name or "")
    return None if source and source.name == "DEFAULT" else value


Lmwt = Annotated[
    float, Option(help="LM weight: acoustic costs are divided by it.", callback=if_given)
]
Penalty = Annotated[float, Option(help="Cost added per word, in graph units.", callback=if_given)]
AllowPipes = Annotated[
    bool, Option("--allow-pipes", help="Run the commands found inside scp files.")
]
LmwtOrParams = Annotated[
    float | None,
    Option(
        help="LM weight: acoustic costs are divided by it.", show_default="from --params, or 10"
    ),
]
PenaltyOrParams = Annotated[
    float | None,
    Option(help="Cost added per word, in graph units.", show_default="from --params, or 0"),
]

Mbr = Annotated[
    bool,
    Option("--mbr", help="Take the words with the fewest expected errors (minimum risk)."),
]


Command = Callable[..., None]


def _on(scheduler: str | None) -> AbstractContextManager[None]:
    return nullcontext() if scheduler is None else lattune.use_cluster(scheduler)


def sharing(*groups: Command) -> Callable[[Command], Command]:
    """Adds each group's parameters to a command, as its `**options`. None is not passed on."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_given(**arguments: Any) -> None:
            given = {name: value for name, value in arguments.items() if value is not None}
            with _on(given.pop("scheduler", None)):
                command(**given)

        every = (
            p for one in (command, *groups) for p in inspect.signature(one).parameters.values()
        )
        flags = [p.replace(kind=p.KEYWORD_ONLY) for p in every if p.kind != p.VAR_KEYWORD]
        flags.sort(key=lambda p: p.default is not p.empty)
        with_given.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
        with_given.__annotations__ = {p.name: p.annotation for p in flags}
        return with_given

    return decorate


def out_flag(metavar: str, text: str, default: str | bool = True) -> Any:
    return Option("--out", "-o", metavar=metavar, help=text, show_default=default)


def cluster_flags(
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None: ...


def lattice_flags(
    lattices: LatticeInputs,
    words: Words = None,
    old_lm: OldLm = None,
    beam: Beam = None,
    allow_pipes: AllowPipes = False,
) -> None: ...


def scale_flags(lmwt: Lmwt = 10, penalty: Penalty = 0) -> None: ...


def decoding_flags(mbr: Mbr = False, jobs: Jobs = None) -> None: ...


NeuralLm = Annotated[
    str | None,
    Option(
        metavar="NAME|DIR",
        help="A causal LM for transformers, such as openai-community/gpt2.",
    ),
]


def neural_flags(
    neural_lm: NeuralLm = None,
    neural_effort: Annotated[
        float | None,
        Option(
            metavar="X",
            help="The neural LM searches twice as much at 2.",
            show_default="1",
        ),
    ] = None,
) -> None: ...


def fine_tuning_flags(
    fine_tune: Annotated[
        int | None,
        Option(
            min=0,
            metavar="STEPS",
            help="First train it on the sources, at 512 tokens a step.",
        ),
    ] = None,
) -> None: ...


def adaptation_flags(
    *,
    sources: Annotated[
        list[str] | None,
        Option(
            "--source",
            metavar="SOURCE",
            help="A text, PDF or LM; repeat to mix. {lecture} stands for a lecture's name.",
        ),
    ] = None,
    out: Annotated[
        str, Option("--out", "-o", metavar="DIR", help="The folder for hyp.txt and report.html.")
    ],
    segments: Annotated[
        str | None, Option(metavar="FILE", help="Kaldi segments: each recording is a lecture.")
    ] = None,
    utt2spk: Annotated[
        str | None, Option(metavar="FILE", help="Without --segments: each speaker is a lecture.")
    ] = None,
    lmwt: LmwtOrParams = None,
    penalty: PenaltyOrParams = None,
    keep_old_lm: Annotated[
        bool | None, Option(help="Mix the old LM in as a source.", show_default="with --auto")
    ] = None,
    exact_removal: ExactRemoval = False,
    write_lms: Annotated[
        bool, Option("--write-lms", help="Write each lecture's ARPA model and G.fst.")
    ] = False,
    write_lattices: Annotated[
        bool, Option("--write-lattices", help="Write each lecture's rescored lattices.")
    ] = False,
    seed: Seed = 0,
    jobs: Jobs = None,
) -> None: ...


Reference = Annotated[
    str, Argument(metavar="REF", help="What was said, in any format of --ref-format.")
]


def _switch(name: str, text: str) -> Any:
    return Option(name, help=text)


def _input(metavar: str, text: str, default: str) -> Any:
    return Option(metavar=metavar, help=text, show_default=default)


def _items(values: list[str] | None) -> list[str] | None:
    return [item.strip() for value in values for item in value.split(",")] if values else None


def error_flags(
    align: Annotated[
        str,
        Option(
            metavar="kaldi|sclite",
            help="Whose costs and tie rules to align with.",
        ),
    ] = "kaldi",
    unit: Annotated[
        str,
        Option(
            metavar="word|char|mixed",
            help="char gives the CER; mixed keeps ASCII words whole.",
        ),
    ] = "word",
    ignore_case: Annotated[
        bool, _switch("--ignore-case", "Fold the case of words and ids.")
    ] = False,
    drop_tags: Annotated[
        bool, _switch("--drop-tags", "Remove noise tags: words in <>, square brackets or ++.")
    ] = False,
    ignore_words: Annotated[
        list[str] | None,
        Option(
            metavar="W,W",
            help="Remove these words, such as '!SIL,uh'.",
            callback=_items,
        ),
    ] = None,
    drop_punctuation: Annotated[
        bool, _switch("--drop-punctuation", "Remove punctuation, and straighten apostrophes.")
    ] = False,
    spoken_form: Annotated[
        bool,
        _switch("--spoken-form", "English as spoken: numbers in words, no case or punctuation."),
    ] = False,
    drop_hyphens: Annotated[bool, _switch("--drop-hyphens", "Remove hyphens from words.")] = False,
    optional_words: Annotated[
        bool, _switch("--optional-words", "A (word) is correct when left out.")
    ] = False,
    fragments: Annotated[
        bool, _switch("--fragments", "th- and -ing match the words they are part of.")
    ] = False,
    present: Annotated[
        bool, _switch("--present", "Leave out references with no hypothesis, as Kaldi does.")
    ] = False,
) -> None: ...


RefFormat = Annotated[
    str | None,
    _input(
        "FORMAT",
        "text, lines (with no ids), trn, stm, ctm, srt, vtt, whisper, nemo or recogs.",
        "detected",
    ),
]


def transcript_flags(
    ref_format: RefFormat = None,
    hyp_format: Annotated[
        str | None, _input("FORMAT", "As --ref-format, for hypotheses.", "detected")
    ] = None,
    utt2spk: Annotated[
        str | None, _input("FILE", "Each utterance's speaker.", "from stm or ids")
    ] = None,
    segments: Annotated[
        str | None, _input("FILE", "Each utterance's lecture and times.", "from stm or ids")
    ] = None,
) -> None: ...


_MODEL_FLAGS: dict[str, tuple[type, str | None, str]] = {
    "auto": (bool, None, "Use the best settings that we know. Recommended."),
    "order": (int, "N", "The longest n-gram: 3 by default; a model keeps its own."),
    "smoothing": (
        str,
        "NAME",
        "mkn (default), kn[:N], pld[:N], hpy, hd, abs[:N], wb or ml; or one per order.",
    ),
    "tune_smoothing": (bool, None, "Tune the smoother's parameters too."),
    "cutoffs": (str, "C,C", "Per order, drop n-grams seen at most this often, as in 0,1,1."),
    "sweeps": (int, "N", "Gibbs sweeps for hpy and hd: 100 by default."),
    "burn_in": (int, "N", "The first sweeps, not averaged: 30, or half if that is less."),
    "checkpoint": (str, "PATH", CHECKPOINT),
    "mix": (str, "NAME", "li (linear, default), cm (count merging), gli (generalized) or pool."),
    "weights": (str, "W,W", "One weight per source; tuning starts from them."),
    "mix_features": (str, "F,F", "History features for gli, such as log1p-effective."),
    "free_orders": (bool, None, "Give each order its own mixing parameters."),
    "weight_features": (str, "F,F", "Features for n-gram weighting, such as entropy."),
    "labels": (str, "FILE,FILE", "From `topics label`, for topic features and style:SOURCE."),
    "vocab": (str, "FILE", "Use exactly these words: a word list or words.txt."),
    "vocab_size": (int, "N", "Use the N commonest words."),
    "unk": (bool, None, "Give the model <unk>, and count words outside the vocabulary as it."),
    "params": (str, "FILE", "Start from these saved parameter values."),
    "prior": (
        float,
        "X",
        "How strongly tuning is held to its start: 1 by default, 0 for not at all.",
    ),
    "model": (str, "FILE", "A TOML file with any of these options, and choices per source."),
}


# A repeated one adds to its list.
_LISTS = ("smoothing", "cutoffs", "weights", "mix_features", "weight_features", "labels")


def _model_flag(name: str) -> inspect.Parameter:
    kind: object
    kind, metavar, text = _MODEL_FLAGS[name]
    flag = Option("--" + name.replace("_", "-"), metavar=metavar, help=text)
    if name in _LISTS:
        kind, flag.callback = list[str], _items
    annotation = Annotated[kind | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def model_flags() -> None: ...


model_flags.__signature__ = inspect.Signature([*map(_model_flag, _MODEL_FLAGS)])  # type: ignore[attr-defined]
