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
from lattune.errors import InputError

if TYPE_CHECKING:
    from lattune.ngram.perplexity import LineScore, Perplexity

app = typer.Typer()


@app.command("next")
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
    """List the likeliest next words.

    lattune next first-pass.arpa.gz let us --top 5
    """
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


@app.command()
def ppl(
    lm: Annotated[str, Argument(metavar="LM", help="The model. Optional with --neural-lm.")],
    text: Annotated[str | None, Argument(metavar="TEXT", help="One sentence per line.")] = None,
    neural_lm: flags.NeuralLm = None,
    words: flags.ModelWords = None,
    unk: Annotated[bool, Option("--unk", help="Score unknown words as <unk>.")] = False,
    by_line: Annotated[bool, Option("--by-line", help="Print each line's score.")] = False,
    by_word: Annotated[bool, Option("--by-word", help="Print each word's score.")] = False,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Measure a model's perplexity on a text.

    lattune ppl first-pass.arpa.gz textbook.txt
    """
    if text is None and neural_lm is None:
        raise InputError("give a model and a TEXT, or --neural-lm and a TEXT")
    model = None if text is None else lattune.LanguageModel.load(lm, words=words, jobs=jobs)
    text, is_listed = text or lm, by_line or by_word
    if neural_lm is None and model is not None:
        if not is_listed:
            return _print_total(model.perplexity(text, unk=unk, jobs=jobs), as_json)
        lines = model.scores(text, by_word=by_word, unk=unk, jobs=jobs)
    else:
        lines = lattune.neural_scores(neural_lm or "", text, lm=model, jobs=jobs)
    if not is_listed:
        return _print_total(sum((line.total for line in lines), lattune.Perplexity()), as_json)
    if as_json:
        return _stream_json(lines, by_word)
    return print(_summary(_stream_table(lines, by_word)), file=sys.stderr)


def _print_total(total: "Perplexity", as_json: bool) -> None:
    print_json(_fields(total)) if as_json else print(_summary(total))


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
    from lattune.formats.text.cells import escaped

    total = lattune.Perplexity()
    columns = "word log10_prob ngram_length oov" if by_word else "log10_prob perplexity words oovs"
    for score in lines:
        if score.line == 1:
            print("line", *columns.split(), sep="\t")
        own = score.total
        total += own
        for word, log10_prob, length, oov in score.words if by_word else ():
            print(f"{score.line}\t{escaped(word)}\t{_number(log10_prob, 6)}\t{length}\t{oov:d}")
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
