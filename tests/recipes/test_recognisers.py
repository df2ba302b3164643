from places import DEMO

import lattune

CLIP = DEMO / "clips/lecture1-057.ogg"


def test_whispers_lists_are_read(module, capsys, tmp_path):
    module("transformers")
    from recipes.recognisers.whisper_lists import main

    main("openai/whisper-tiny", CLIP)
    (tmp_path / "lists.jsonl").write_text(capsys.readouterr().out)
    found = lattune.decode(tmp_path / "lists.jsonl")
    assert lattune.wer(DEMO / "text", found, present=True, spoken_form=True).wer < 50


def test_pocketsphinxs_lattices_are_read(module, tmp_path):
    lm = module("pocketsphinx").Config()["lm"]
    from recipes.recognisers.pocketsphinx_lattices import main

    main([str(CLIP), "--out", str(tmp_path)])
    found = lattune.decode(tmp_path, old_lm=lm)
    assert lattune.wer(DEMO / "text", found, present=True).wer < 50
