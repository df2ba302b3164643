"""Asking a model: next and ppl."""

import json
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import (
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from lattune.ngram.perplexity import LineScore, Perplexity

app = typer.Typer()


@app.command("next", rich_help_panel=flags.MODELS)
def next_command(
    lm: Annotated[str, Argument(metavar="LM", help="The model.")],
    words: Annotated[
        list[str] | None, Argument(metavar="WORDS...", help="The sentence so far.")
    ] = None,
    top: Annotated[int, Option(min=0, help="How many words to list; 0 for all.")] = 10,
    mid_sentence: Annotated[
        bool, Option("--mid-sentence", help="WORDS need not start a sentence.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """List the likeliest next words."""
    model = lattune.LanguageModel.load(lm)
    found = model.next_words(words or (), top=top or None, mid_sentence=mid_sentence)
    if as_json:
        print_json({"word_scores": [score._asdict() for score in found]})
        return
    print_table(
        ("word", "probability", "log10", "n-gram length"),
        (
            (word, f"{10**log10_prob:.4g}", f"{log10_prob:.4f}", length)
            for word, log10_prob, length, _ in found
            if log10_prob is not None
        ),
    )


@app.command(rich_help_panel=flags.MODELS)
def ppl(
    lm: Annotated[str, Argument(metavar="LM", help="The model.")],
    text: Annotated[str, Argument(metavar="TEXT", help="One sentence per line.")],
    unk: Annotated[bool, Option("--unk", help="Score unknown words as <unk>.")] = False,
    by_line: Annotated[bool, Option("--by-line", help="Print each line's score.")] = False,
    by_word: Annotated[bool, Option("--by-word", help="Print each word's score.")] = False,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Measure a model's perplexity on a text."""
    model = lattune.LanguageModel.load(lm, jobs=jobs)
    if by_line or by_word:
        lines = model.scores(text, by_word=by_word, unk=unk, jobs=jobs)
        if as_json:
            _stream_json(lines, by_word)
        else:
            print(_summary(_stream_table(lines, by_word)), file=sys.stderr)
    elif as_json:
        print_json(_fields(model.perplexity(text, unk=unk, jobs=jobs)))
    else:
        print(_summary(model.perplexity(text, unk=unk, jobs=jobs)))


def _fields(total: "Perplexity") -> dict[str, Any]:
    return {"perplexity": total.perplexity, "ppl1": total.ppl1, **vars(total)}


def _number(value: float | None, decimals: int) -> str:
    return "undefined" if value is None else f"{value:.{decimals}f}"


def _summary(total: "Perplexity") -> str:
    return (
        f"perplexity {_number(total.perplexity, 3)} (ppl1 {_number(total.ppl1, 3)}): "
        f"{total.sentences:,} sentences, {total.words:,} words, {total.oovs:,} OOVs, "
        f"{total.zeroprobs:,} of probability 0"
    )


def _stream_table(lines: Iterator["LineScore"], by_word: bool) -> "Perplexity":
    total = lattune.Perplexity()
    columns = "word log10_prob ngram_length oov" if by_word else "log10_prob perplexity words oovs"
    for score in lines:
        if score.line == 1:
            print("line", *columns.split(), sep="\t")
        own = score.total
        total += own
        for word, log10_prob, length, oov in score.words:
            print(f"{score.line}\t{word}\t{_number(log10_prob, 6)}\t{length}\t{oov:d}")
        if not by_word:
            numbers = f"{_number(score.log10_prob, 6)}\t{_number(own.perplexity, 3)}"
            print(f"{score.line}\t{numbers}\t{own.words}\t{own.oovs}")
    return total


def _stream_json(lines: Iterator["LineScore"], by_word: bool) -> None:
    """One object, whose `lines` are printed as they come and whose totals follow them."""
    total = lattune.Perplexity()
    for score in lines:
        total += score.total
        fields = {"line": score.line, **_fields(score.total), "log10_prob": score.log10_prob}
        if by_word:
            fields["word_scores"] = [word._asdict() for word in score.words]
        before = '{"lines": [' if score.line == 1 else ","
        print(before, json.dumps(fields, ensure_ascii=False, allow_nan=False), sep="\n", end="")
    print("\n], " + json.dumps(_fields(total), allow_nan=False).removeprefix("{"))
