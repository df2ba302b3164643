"""The usual way to rescore with a neural LM: each hypothesis of an n-best list on its own.

python tools/flat_lists.py LISTS MODEL LMWT PENALTY > hyp.txt

LISTS is from `lattune lattice nbest`. A list is one batch on one thread, without context. The
network, its precision, the spelling and the weights are lattune's, so that only the search differs.
"""

import argparse
from itertools import groupby
from pathlib import Path

import torch

from lattune.lattice.batch import Scores
from lattune.lattice.costs import NGRAM
from lattune.neural.choice import NEURAL, usual_weights
from lattune.neural.model import CausalLm
from lattune.neural.spelling import Speller
from lattune.neural.tree import new_cache


@torch.inference_mode()
def sentence_costs(lm: CausalLm, texts: list[list[int]]) -> torch.Tensor:
    tokens = torch.nn.utils.rnn.pad_sequence(list(map(torch.tensor, texts)), batch_first=True)
    cache = new_cache()  # holds the first token, which int8 cannot take
    for number, pair in enumerate(lm.root_cache):
        cache.update(*(x.expand(len(texts), -1, -1, -1) for x in pair), number)
    costs = torch.from_numpy(lm.root_costs)[tokens[:, 0]]
    if tokens.shape[1] > 1:
        logits = lm.network(tokens[:, :-1], **{lm.cache_keyword: cache}).logits
        for row, text in enumerate(texts):
            own = logits[row, : len(text) - 1], tokens[row, 1 : len(text)]
            costs[row] += torch.nn.functional.cross_entropy(*own, reduction="sum")
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, kind in ("lists", Path), ("model", str), ("lmwt", float), ("penalty", float):
        parser.add_argument(name, type=kind)
    given = parser.parse_args()
    lm, weights = CausalLm(given.model), usual_weights(Scores.ACOUSTIC)
    speller = Speller(lm.encode)
    rows = [line.split("\t") for line in given.lists.read_text("utf-8").splitlines()[1:]]
    for key, group in groupby(rows, lambda row: row[0]):
        entries = [(float(row[2]), float(row[3]), row[4].split()) for row in group]
        texts = [[*speller.words(words), *speller.end] for _, _, words in entries]
        rest = [
            acoustic / given.lmwt + weights[NGRAM] * graph + given.penalty * len(words)
            for graph, acoustic, words in entries
        ]
        total = torch.tensor(rest) + weights[NEURAL] * sentence_costs(lm, texts)
        print(key, *entries[int(total.argmin())][2])


if __name__ == "__main__":
    main()
