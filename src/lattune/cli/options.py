"""Arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, Option

MODELS, LATTICES, SCORING, ADAPTATION = "Language models", "Lattices", "Scoring", "Adaptation"

Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Jobs = Annotated[int | None, Option(min=1, help="Threads to use.", show_default="all cores")]
Seed = Annotated[int, Option(min=0, help="Seed of every random choice.")]
LatticeInputs = Annotated[
    list[str],
    Argument(metavar="LATTICES...", help="Kaldi decode folders or archives, SLF, or n-best lists."),
]
Words = Annotated[
    str | None,
    Option(metavar="FILE", help="The lattices' words.txt.", show_default="found, or not needed"),
]
OldLm = Annotated[
    str | None, Option(metavar="FILE", help="The recogniser's LM: G.fst, ARPA or Sphinx's .lm.bin.")
]
Beam = Annotated[
    float | None, Option(min=0, help="Keep only the paths this close to the best, in graph units.")
]
ExactRemoval = Annotated[
    bool,
    Option("--exact-removal", help="Subtract the old LM's ARPA score, not its cheapest path."),
]
Lmwt = Annotated[float, Option(help="LM weight: acoustic costs are divided by it.")]
Penalty = Annotated[float, Option(help="Cost added per word, in graph units.")]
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
