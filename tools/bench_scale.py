"""Time whole processes at the usual size and at ten times that: python tools/bench_scale.py DATA

The large text is ten versions of general.txt. In nine of them, 15% of the words are replaced by
others drawn from the text, so that n-grams keep coming. The 60 lectures are the six test lectures
under ten names each. It needs about 8 GB of memory and 4 GB in the temporary folder.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from timing import run_once

import lattune
from lattune.formats.text.corpus import read_corpus
from lattune.ngram.vocabulary import EOS_ID

RESCORING = '--words "$S/words.txt" --old-lm "$S/G.fst"'
SOURCES = '--source "$D/text/textbook.txt.gz" --source "$D/text/lectures.txt.gz"'
NEW_LM = '"$S/expected/mitlm-cm.arpa.gz"'
JOBS = {
    "build": "lattune build text-$N -o /dev/null",
    "build --memory": "lattune build text-$N -o /dev/null --memory $((N == 1 ? 1100 : 6000))M",
    "rescore": f"lattune rescore lattices-$N {RESCORING} --lm {NEW_LM} --hyp h",
    "adapt": f"lattune adapt unsupervised lattices-$N {RESCORING} {SOURCES} --mix cm --out run-$N",
}


def write_texts(general: Path, folder: Path) -> None:
    corpus, random = read_corpus(general), np.random.default_rng(0)
    spelled = np.array(["", "\n", *(f"{word} " for word in corpus.vocabulary.words[2:])], object)
    words = np.flatnonzero(corpus.tokens > EOS_ID)
    with open(folder / "text-10", "w") as large:
        for version in range(10):
            tokens = corpus.tokens.copy()
            changed = words[random.random(len(words)) < (0.15 if version else 0)]
            tokens[changed] = corpus.tokens[random.choice(words, len(changed))]
            large.write(text := "".join(spelled[tokens].tolist()))
            if not version:
                (folder / "text-1").write_text(text)


def write_lattices(test: Path, folder: Path) -> None:
    (folder / "lattices-1").symlink_to(test)
    for archive in sorted(test.glob("lat.*.gz")):
        batches = list(lattune.read_lattices(archive))
        for copy in range(10):
            with lattune.write_lattices(
                folder / f"lattices-10/lat.{copy}{archive.name[3:]}"
            ) as out:
                for batch in batches:
                    out.write(replace(batch, keys=tuple(f"{copy}{key}" for key in batch.keys)))


def main(data: Path, folder: Path) -> None:
    with ProcessPoolExecutor(1) as other:  # a child's peak memory starts at its parent's
        other.submit(write_texts, data / "text/general.txt.gz", folder).result()
        other.submit(write_lattices, data / "sicp-lattices/test", folder).result()
    print(
        "| Job | Usual size | Memory | Ten times | Memory | Time ratio |\n|---|--:|--:|--:|--:|--:|"
    )
    for name, script in JOBS.items():
        variables = {"D": str(data), "S": str(data / "sicp-lattices")}
        small, large = (run_once(script, folder, variables | {"N": n}) for n in ("1", "10"))
        cells = (f"{cost.wall_s:.1f} s | {cost.peak_mb:,.0f} MB" for cost in (small, large))
        print(f"| {name} | {' | '.join(cells)} | {large.wall_s / small.wall_s:.1f} |", flush=True)
        if name == "build":
            print(large.output, end="", file=sys.stderr)


if __name__ == "__main__":
    data = Path(sys.argv[1]).resolve() if len(sys.argv) == 2 else sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(data, Path(scratch))
