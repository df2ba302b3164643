"""Commands that write a model or its counts."""

from typing import Annotated, Any

import typer
from typer import Argument, Option

import lattune
from lattune.cli import flags
from lattune.cli.output import print_json, print_ngram_counts, print_table

app = typer.Typer()


@app.command()
@flags.sharing(flags.cluster_flags, flags.model_flags)
def build(
    sources: Annotated[
        list[str], Argument(metavar="SOURCE...", help="Text, counts or a model; several are mixed.")
    ],
    out: Annotated[str, flags.out_flag("LM", "The model to write: ARPA, or binary if named .ltm.")],
    dev: Annotated[
        str | None, Option(metavar="TEXT", help="Text to tune the parameters on.")
    ] = None,
    words: flags.ModelWords = None,
    optimiser: Annotated[str, Option(metavar="NAME", help="lbfgs or powell.")] = "lbfgs",
    save_params: Annotated[
        str | None, Option(metavar="FILE", help="Write the tuned values as JSON.")
    ] = None,
    seed: flags.Seed = 0,
    memory: Annotated[
        str | None, Option(metavar="SIZE", help="Count in shards on disk, to stay within e.g. 4G.")
    ] = None,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
    **model_options: Any,
) -> None:
    """Estimate an n-gram model from one source or a mixture of several.

    lattune build textbook.txt talks.txt --auto --dev dev.txt -o lm.arpa
    """
    lm = lattune.build(
        sources,
        out=out,
        dev=dev,
        words=words,
        optimiser=optimiser,
        save_params=save_params,
        seed=seed,
        memory=memory,
        jobs=jobs,
        **model_options,
    )
    if out == "-":
        return
    if as_json:
        print_json(
            {
                "ngrams": lm.ngram_counts,
                "parameters": lm.parameters,
                "dev_perplexity": lm.dev_perplexity,
            }
        )
        return
    print_ngram_counts(out, lm.ngram_counts, as_json=False)
    if lm.dev_perplexity is not None:
        print(f"dev perplexity {lm.dev_perplexity:.3f}")
        if lm.parameters:
            print_table(("parameter", "value"), ((n, f"{v:.4f}") for n, v in lm.parameters.items()))


@app.command("compile")
def compile_command(
    lm: Annotated[str, Argument(metavar="LM", help="The model.")],
    words: Annotated[str, Option(metavar="FILE", help="The words.txt to take labels from.")],
    out: Annotated[str, flags.out_flag("FILE", "The G.fst to write.")],
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Compile a language model to a G.fst for Kaldi and OpenFst.

    lattune compile first-pass.arpa.gz --words words.txt -o G.fst
    """
    wfst = lattune.compile_lm(lm, words, out=out, jobs=jobs)
    if out == "-":
        return
    if as_json:
        print_json({"states": wfst.state_count, "arcs": wfst.arc_count})
    else:
        print(f"{out}: {wfst.state_count:,} states, {wfst.arc_count:,} arcs")


@app.command()
def convert(
    lm: Annotated[
        str, Argument(metavar="LM", help="An ARPA or binary model, a G.carpa or a G.fst.")
    ],
    out: Annotated[str, flags.out_flag("LM", "Binary for .ltm, Kaldi's for .carpa, else ARPA.")],
    words: flags.ModelWords = None,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Convert a model to ARPA, Kaldi's G.carpa or the fast .ltm.

    lattune convert first-pass.arpa.gz --words words.txt -o G.carpa
    """
    from lattune.api.lm.language_model import check_model_output

    check_model_output(out, {"words": words}, words)
    model = lattune.LanguageModel.load(lm, words=words, jobs=jobs)
    model.save(out, words=words, jobs=jobs)
    print_ngram_counts(out, model.ngram_counts, as_json)


@app.command("count")
def count_command(
    texts: Annotated[list[str], Argument(metavar="TEXT...", help="Files or folders, pooled.")],
    out: Annotated[str, flags.out_flag("COUNTS", "The count file to write.")],
    order: Annotated[int, Option(min=1, help="The longest n-gram.")] = 3,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Count the n-grams of texts, in the format of SRILM and MITLM.

    lattune count textbook.txt talks.txt --order 4 -o both.counts
    """
    print_ngram_counts(out, lattune.count(texts, out, order=order, jobs=jobs), as_json)


Model = Annotated[str, Argument(metavar="LM", help="The model to start from.")]
Out = Annotated[str, flags.out_flag("LM", "The model to write.")]


@app.command("prune")
def prune_command(
    lm: Model,
    out: Out,
    threshold: Annotated[
        float | None,
        Option(metavar="X", help="Drop n-grams worth less than this fraction of perplexity."),
    ] = None,
    size: Annotated[
        int | None, Option(metavar="N", help="Keep this many n-grams, of all orders together.")
    ] = None,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Shrink a language model by entropy pruning.

    lattune prune first-pass.arpa.gz --size 5000 -o small.arpa
    """
    edited = lattune.prune(lm, threshold=threshold, size=size, out=out, jobs=jobs)
    print_ngram_counts(out, edited.ngram_counts, as_json)


@app.command("boost")
def boost_command(
    lm: Model,
    phrases: Annotated[
        str,
        Argument(
            metavar="PHRASES", help="One word or phrase per line, and perhaps a tab and a factor."
        ),
    ],
    out: Out,
    factor: Annotated[
        float, Option(metavar="X", help="How many times likelier, for lines without a factor.")
    ] = 10.0,
    jobs: flags.Jobs = None,
    as_json: flags.Json = False,
) -> None:
    """Add words and phrases to a language model, or make them likelier.

    lattune boost first-pass.arpa.gz phrases.txt --factor 20 -o boosted.arpa
    """
    edited = lattune.boost(lm, phrases, factor=factor, out=out, jobs=jobs)
    print_ngram_counts(out, edited.ngram_counts, as_json)
