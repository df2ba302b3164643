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


def test_pocketsphinxs_lattice_is_the_demos(module, tmp_path):
    module("pocketsphinx")
    from recipes.recognisers.pocketsphinx_lattices import main

    lattune.LanguageModel.load(DEMO / "first-pass.arpa.gz").save(lm := f"{tmp_path}/lm.arpa")
    main([str(DEMO / "clips/lecture1-004.ogg"), "--lm", lm, "--out", str(tmp_path)])
    expected = lattune.decode(DEMO / "pocketsphinx/lecture1-004.lat.gz", old_lm=lm)
    assert lattune.decode(tmp_path, old_lm=lm) == expected
