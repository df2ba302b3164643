"""Loading pretrained models: the extra that it takes, the device, and errors in one line."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from lattune.errors import InputError


def require_extra(flag: str) -> None:
    if not (find_spec("torch") and find_spec("transformers")):
        raise InputError(
            f"{flag} needs torch and transformers. In lattune's folder, run "
            "pip install '.[neural]', which installs the extra lattune[neural]"
        )


def best_device() -> str:
    import torch

    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


@contextmanager
def quietly() -> Iterator[None]:
    """Without transformers' own notes and bars."""
    from transformers.utils import logging

    level, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if has_bars:
            logging.enable_progress_bar()


@contextmanager
def loading(name: str, kind: str) -> Iterator[None]:
    if os.path.isfile(name) or (name.startswith(("/", ".")) and not os.path.isdir(name)):
        raise InputError(f"{name}: is not a folder; give that of {kind}, or its name on the hub")
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:  # the hub, the tokenizers and safetensors each have their own
        cause = str(error).strip().split("\n")[0]
        if "trust_remote_code" in str(error):
            cause = "it needs code of its own, which lattune never runs"
        raise InputError(f"{name}: cannot be loaded as {kind}: {cause}") from None
