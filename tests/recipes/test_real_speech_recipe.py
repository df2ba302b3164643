import re
import shutil

from recipes.real_speech import run as recipe


def test_the_recipe_runs_on_a_few_utterances(data, module, tmp_path, monkeypatch):
    books = data / "real/books"
    (tmp_path / "raw").mkdir()
    shutil.copy(books / "raw/8230.txt.gz", tmp_path / "raw")
    for part, rows in (("dev", slice(-12, -6)), ("test", slice(-6, None))):
        (tmp_path / part / "lattices").mkdir(parents=True)
        for name in ("text", "segments", "pocketsphinx.hyp"):
            lines = (books / "dev" / name).read_text().splitlines(True)[rows]
            (tmp_path / part / name).write_text("".join(lines))
        for line in lines:
            shutil.copy(
                books / f"dev/lattices/{line.split()[0]}.lat.gz", tmp_path / part / "lattices"
            )
    monkeypatch.setattr(recipe, "WITHOUT", {"MBR": {"mbr": False}})
    text = recipe.run(tmp_path, module("pocketsphinx").Config()["lm"], tmp_path / "out").read_text()
    wer = {name: float(dev) for name, dev in re.findall(r"^\| (\w[^|]*) \| ([\d.]+) ", text, re.M)}
    assert len(wer) == 8
    assert min(wer, key=wer.get).startswith("Active")
