"""Many continuations of one text, each shared prefix computed once."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor
from transformers.cache_utils import Cache, DynamicLayer

from lattune.arrays import Floats, Indices

if TYPE_CHECKING:
    from lattune.neural.model import CausalLm

ROOT = 0  # the node of the token that begins every text
_BLOCK = 256  # nodes per pass; each has a row of logits


class _Layer(DynamicLayer):
    """Keys and values with room to grow, since copying them costs more than a short pass."""

    def update(
        self, key_states: Tensor, value_states: Tensor, *args: Any, **kwargs: Any
    ) -> tuple[Tensor, Tensor]:
        held, new = self.get_seq_length(), (key_states, value_states)
        size = held + key_states.shape[-2]
        if not self.is_initialized:
            self.lazy_initialization(key_states, value_states)
            self.room = [x[..., :0, :] for x in new]
        for at, x in enumerate(new):
            if size > (old := self.room[at]).shape[-2]:
                self.room[at] = x.new_empty((*x.shape[:-2], size + _BLOCK, x.shape[-1]))
                self.room[at][..., :held, :] = old[..., :held, :]
            self.room[at][..., held:size, :] = x
        self.keys, self.values = (x[..., :size, :] for x in self.room)
        return self.keys, self.values

    def keep(self, unmoved: int, moved: Tensor) -> None:
        size = unmoved + len(moved)
        for x in self.room:
            x[..., unmoved:size, :] = x[..., moved.to(x.device), :]
        self.keys, self.values = (x[..., :size, :] for x in self.room)


def new_cache() -> Any:
    return Cache(layer_class_to_replicate=_Layer)


class TokenTree:
    """Nodes are numbered as they are added. One thread at a time may use a tree."""

    def __init__(self, lm: "CausalLm") -> None:
        self.lm, self._cache = lm, new_cache()
        for number, (keys, values) in enumerate(lm.root_cache):
            self._cache.update(keys, values, number)
        self.dropped = 0  # tokens of the context that no longer fit
        self._questions: list[tuple[int, Indices]] = []
        self._plant([])

    def __len__(self) -> int:
        return len(self._token)

    def _plant(self, computed: Sequence[int]) -> None:
        self._token, self._parent, self._position = [self.lm.first_token], [ROOT], [0]
        self._ancestors = [1]  # per node, a bit for each node on the way to it
        self._children: dict[tuple[int, int], int] = {}
        self.after(ROOT, computed)
        self._computed = len(self)

    def restart(self, context: Sequence[int]) -> int:
        """Forgets all but this text, or as much of its end as fits, and returns its last node."""
        room = self.lm.context_tokens
        if not 0 <= len(context) - self.dropped <= room:
            self.dropped = max(0, len(context) - room // 2)
        tokens, path = context[self.dropped :], [ROOT]
        for token in tokens[:-1]:  # the last is computed again, for what follows it
            if (node := self._children.get((path[-1], token), len(self))) >= self._computed:
                break
            path.append(node)
        unmoved = sum(node == at for at, node in enumerate(path))
        with torch.inference_mode():
            for layer in self._cache.layers:
                layer.keep(unmoved, torch.tensor(path[unmoved:], dtype=torch.long))
        self._plant(tokens[: len(path) - 1])
        return self.after(len(path) - 1, tokens[len(path) - 1 :])

    def after(self, node: int, tokens: Sequence[int]) -> int:
        for token in tokens:
            node = self._children.get((node, token)) or self._add(node, token)
        return node

    def _add(self, parent: int, token: int) -> int:
        self._children[parent, token] = node = len(self)
        self._token.append(token)
        self._parent.append(parent)
        self._position.append(min(self._position[parent] + 1, self.lm.window_tokens - 1))
        self._ancestors.append(self._ancestors[parent] | 1 << node)
        return node

    def ask(self, node: int, tokens: Indices) -> None:
        """`answers` will give the cost of each of these tokens after `node`."""
        if ROOT < node < self._computed:  # its logits are gone
            twin = self._children[self._parent[node], self._token[node]]
            is_waiting = twin >= self._computed
            node = twin if is_waiting else self._add(self._parent[node], self._token[node])
        self._questions.append((node, tokens))

    @torch.inference_mode()
    def answers(self) -> Floats:
        """-ln p for all that was asked since the last call, end to end."""
        questions, self._questions = self._questions, []
        nodes = np.repeat([node for node, _ in questions], [len(one) for _, one in questions])
        tokens = np.concatenate([np.empty(0, np.int64), *(one for _, one in questions)])
        cost = np.zeros(len(tokens))
        cost[nodes == ROOT] = self.lm.root_costs[tokens[nodes == ROOT]]
        asked = np.unique(nodes[nodes != ROOT]).astype(np.int64)
        for rows, logits in (self._in_one if self.lm.takes_trees else self._by_leaves)(asked):
            own, logits = np.isin(nodes, rows), logits.float()
            row = np.searchsorted(rows, nodes[own])
            cost[own] = -logits.log_softmax(-1)[row, tokens[own]].cpu().numpy()
        return cost

    def _in_one(self, asked: Indices) -> Any:
        """Each node attends to its ancestors alone, by a mask."""
        passes = -(-(len(self) - self._computed) // _BLOCK)
        for block in np.array_split(np.arange(self._computed, len(self)), passes) if passes else ():
            begin, end = int(block[0]), int(block[-1]) + 1
            rows = asked[(asked >= begin) & (asked < end)]
            bits = b"".join(x.to_bytes(end // 8 + 1, "little") for x in self._ancestors[begin:end])
            table = np.frombuffer(bits, np.uint8).reshape(end - begin, -1)
            sees = np.unpackbits(table, axis=1, count=end, bitorder="little")
            tokens, positions = self._token[begin:end], self._position[begin:end]
            logits = self.lm.logits(tokens, rows - begin, self._cache, positions, sees)
            self._computed = end
            yield rows, logits

    def _by_leaves(self, asked: Indices) -> Any:
        """For a model that takes no mask: each longest text, from its start."""
        waiting = set(asked.tolist())
        while waiting:
            path = [max(waiting)]
            while path[-1] != ROOT and len(path) < self.lm.window_tokens:
                path.append(self._parent[path[-1]])
            path.reverse()
            places = np.flatnonzero([node in waiting for node in path])
            waiting -= set(path)
            yield np.take(path, places), self.lm.logits([self._token[n] for n in path], places)
