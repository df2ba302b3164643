import pytest

import lattune


@pytest.mark.parametrize("name", ["hyp.ctm", "hyp"])
def test_a_ctm_of_one_letter_is_not_a_segments_file(tmp_path, name):
    (tmp_path / "ref.stm").write_text("u A s 0.0 1.0 a\n")
    (tmp_path / name).write_text("u A 0.1 0.4 a\n")
    assert lattune.wer(tmp_path / "ref.stm", tmp_path / name).errors == 0
