import pytest
from places import DEMO

SIZES = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 4}
ARCHITECTURES = {
    "gpt2": {"n_positions": 128},
    "llama": {"intermediate_size": 48, "num_key_value_heads": 2, "max_position_embeddings": 128},
    "mistral": {"intermediate_size": 48, "num_key_value_heads": 1, "sliding_window": 64},
    "bloom": {},  # ALiBi, which no mask can make a tree of
}


@pytest.fixture(scope="session")
def transformers(module):
    module("torch").set_num_threads(1)
    return module("transformers")


@pytest.fixture(scope="session")
def tiny(transformers, tmp_path_factory):
    """tiny("llama") is the folder of a random model, whose tokens are learnt from the demo."""
    import torch

    blank = transformers.GPT2Tokenizer(vocab={"<|endoftext|>": 0}, merges=[])
    lines = (DEMO / "textbook.txt").read_text().splitlines()
    tokenizer, made = blank.train_new_from_iterator(lines, 700, show_progress=False), {}

    def make(kind):
        if kind not in made:
            made[kind] = tmp_path_factory.mktemp(kind)
            torch.manual_seed(0)
            options = SIZES | ARCHITECTURES[kind] | {"bos_token_id": 0, "eos_token_id": 0}
            config = transformers.AutoConfig.for_model(
                kind, vocab_size=len(tokenizer), initializer_range=0.2, **options
            )
            transformers.AutoModelForCausalLM.from_config(config).save_pretrained(made[kind])
            tokenizer.save_pretrained(made[kind])
        return made[kind]

    return make


@pytest.fixture(scope="session")
def own_costs(transformers):
    """own_costs(name)(tokens) is transformers' -ln p of each token but the first."""
    import torch

    def of(name):
        model = transformers.AutoModelForCausalLM.from_pretrained(name)

        @torch.no_grad()
        def costs(tokens):
            ln_probs = model(torch.tensor([tokens])).logits[0].log_softmax(-1)
            return -ln_probs[range(len(tokens) - 1), tokens[1:]].numpy()

        return costs

    return of


@pytest.fixture(scope="session")
def few(tmp_path_factory):
    """The flags for two lectures of eight of the demo's utterances, and their reference."""
    import lattune

    folder = tmp_path_factory.mktemp("few")
    keys = []
    for number, batch in zip((1, 2), lattune.read_lattices(DEMO / "lattices"), strict=False):
        with lattune.write_lattices(folder / f"lat.{number}") as writer:
            writer.write(batch.take(range(8)))
        keys += batch.keys[:8]
    lines = (DEMO / "text").read_text().splitlines(True)
    (folder / "text").write_text("".join(line for line in lines if line.split()[0] in keys))
    lattices = sorted(folder.glob("lat.*"))
    flags = "--words", DEMO / "words.txt", "--old-lm", DEMO / "first-pass.arpa.gz"
    return [*lattices, *flags], folder / "text"
