"""Linear layers in 8-bit integers, which x86 processors multiply about twice as fast.

Three things keep the error near 0.06 nats per token for GPT-2. Each token has its own range. The
few input channels that dwarf the rest stay in floats (Dettmers et al., 2022). The others hand part
of their range to the weights (Xiao et al., 2023). The first token of a sequence, on which attention
rests, has far larger activations still, so the caller must compute it before `quantise`.

bfloat16 is no alternative: it rounds GPT-2's large logits too coarsely.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from transformers.pytorch_utils import Conv1D

_FLOAT_CHANNELS = 16
_SMOOTHING = 0.25
_WEIGHT_STEPS = 63  # without VNNI, sums of larger products would saturate


class Int8Linear(nn.Module):
    def __init__(self, weight: Tensor, bias: Tensor | None, typical: Tensor) -> None:
        """`weight` is outputs × inputs, and `typical` holds some inputs."""
        super().__init__()
        self.mean = typical.mean(0)
        peak = (typical - self.mean).abs().amax(0).clamp(min=1e-5)
        size = weight.norm(dim=0).clamp(min=1e-5)
        self.outliers = (peak * size).topk(min(_FLOAT_CHANNELS, len(peak))).indices
        smoothing = peak**_SMOOTHING / size ** (1 - _SMOOTHING)
        self.shrink = (1 / smoothing).index_fill(0, self.outliers, 0)
        steps = weight * smoothing.index_fill(0, self.outliers, 0)
        self.step = torch.maximum(steps.amax(1), -steps.amin(1)).clamp(min=1e-12) / _WEIGHT_STEPS
        steps.div_(self.step[:, None]).round_()
        self.zeros = torch.zeros(len(weight), dtype=torch.long)
        self.packed = torch.ops.onednn.qlinear_prepack(steps.to(torch.int8).contiguous(), None)
        offset = weight @ self.mean + (0 if bias is None else bias)
        # Times (the outliers, a token's lowest input, 1).
        columns = weight[:, self.outliers], (steps.sum(1) * self.step)[:, None], offset[:, None]
        self.floats = torch.cat(columns, 1).T.contiguous()

    def forward(self, inputs: Tensor) -> Tensor:
        x = inputs.reshape(-1, inputs.shape[-1]) - self.mean
        outliers = x[:, self.outliers]
        low, high = x.mul_(self.shrink).amin(1, keepdim=True), x.amax(1, keepdim=True)
        step = (high - low).clamp_(min=1e-9) / 255
        steps = x.sub_(low - step / 2).div_(step).to(torch.uint8)
        scaled = steps, 1.0, 0, self.packed, self.step, self.zeros, None, 1.0, 0
        y = torch.ops.onednn.qlinear_pointwise(*scaled, torch.float32, "none", [], "")
        y.mul_(step).addmm_(torch.cat((outliers, low, torch.ones_like(low)), 1), self.floats)
        return y.reshape(*inputs.shape[:-1], -1)


def quantise(network: nn.Module, run_sample: Callable[[], object]) -> dict[str, nn.Module]:
    """Replaces the linear layers that `run_sample` uses, and returns the old ones by name."""
    layers = {n: one for n, one in network.named_modules() if type(one) in (nn.Linear, Conv1D)}
    typical: dict[nn.Module, Tensor] = {}

    def note(layer: nn.Module, inputs: Any) -> None:
        typical[layer] = inputs[0].reshape(-1, inputs[0].shape[-1])

    hooks = [layer.register_forward_pre_hook(note) for layer in layers.values()]
    try:
        run_sample()
    finally:
        for hook in hooks:
            hook.remove()
    made = {}
    for name, layer in layers.items():
        if layer in typical:
            old: Any = layer
            weight = old.weight.T if isinstance(layer, Conv1D) else old.weight
            made[name] = Int8Linear(weight, old.bias, typical.pop(layer))
    for name, layer in made.items():
        network.set_submodule(name, layer)
    return {name: layers[name] for name in made}
