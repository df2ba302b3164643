import pytest

import lattune
from lattune.formats.lattices.decode_folder import find_best_scales

LINE = "%WER {} [ 55 / 2315, 14 ins, 6 del, 35 sub ] {}\n"


def written(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


@pytest.mark.parametrize(
    ("files", "scales"),
    [
        ({"best_wer": LINE.format(2.38, "[PARTIAL] exp/wer_3/decode/wer_19_0.5")}, (19, 0.5)),
        ({"scoring_kaldi/best_wer": LINE.format(2.38, "wer_8_-1.0\r").encode("utf-16")}, (8, -1)),
        ({"best_wer": "%WER 9.1 | 4 5 | 9 | d/score_11_0.0/eval.ctm.filt.sys"}, (11, 0)),
        (
            {"wer_9": LINE.format(10.5, ""), "wer_12": "compute-wer\n" + LINE.format(9.5, "")},
            (12, 0),
        ),
        ({"wer_9_0.0": LINE.format(3, ""), "wer_10_0.0": LINE.format(3, "")}, (9, 0)),
        ({"wer_9_0.0": LINE.format(3, ""), "best_wer": LINE.format(3, "wer_10_1.0")}, (10, 1)),
        ({"wer_9_0.0": LINE.format(2, ""), "best_wer": LINE.format(3, "wer_10_1.0")}, (9, 0)),
        (
            {f"scoring_kaldi/wer_details/{n}": x for n, x in [("lmwt", "7\n"), ("wip", "0.5\n")]},
            (7, 0.5),
        ),
        ({"wer_lines.tsv": LINE.format(1, ""), "wer_9.bak": LINE.format(1, "")}, None),
    ],
)
def test_the_best_scales(tmp_path, files, scales, caplog):
    best = find_best_scales(written(tmp_path, files))
    assert (best and (best.lmwt, best.penalty)) == scales
    assert not caplog.messages


@pytest.mark.parametrize(
    "content", ["", b"\xff\0\x81", LINE.format("nan", "wer_9"), LINE.format(1, "wer_0")]
)
def test_a_damaged_score_is_named(tmp_path, content, caplog):
    assert find_best_scales(written(tmp_path, {"best_wer": content})) is None
    assert "best_wer" in caplog.text


def decoding(folder, jobs, **more):
    lattices = {f"lat.{job}.gz": f"u{job}\n0 1 1 1,1,\n1 0,0,\n\n" for job in jobs}
    return written(folder, {**lattices, "words.txt": "<eps> 0\na 1\n", **more})


def test_commands_keep_their_defaults_and_say_when_the_folder_knows_better(cli, tmp_path):
    decoding(tmp_path, [1], best_wer=LINE.format(2, "wer_19_0.5"))
    assert "--lmwt 19 --penalty 0.5" in cli("decode", tmp_path).err
    assert "--lmwt" not in cli("decode", tmp_path, "--lmwt", 10).err


@pytest.mark.parametrize(("stated", "jobs"), [("2\n", [1]), ("1\r\n", [1, 2]), ("3", [1, 3])])
def test_num_jobs_names_a_missing_or_stale_archive(cli, tmp_path, stated, jobs):
    decoding(tmp_path, jobs, num_jobs=stated)
    for command in ["decode"], ["lattice", "stats"]:
        assert "lat.2.gz" in cli(*command, tmp_path, status=2).err
        assert "lat.2.gz" in cli(*command, tmp_path / "lat.*.gz").err


def test_one_job_of_a_whole_folder_is_quiet(cli, tmp_path):
    decoding(tmp_path, [1, 2], num_jobs="2")
    assert "num_jobs" not in cli("decode", tmp_path).err + cli("decode", tmp_path / "lat.1.gz").err


def test_a_missing_job_is_a_failure_of_a_run(tmp_path):
    lm = lattune.build([["a"]], smoothing="wb")
    adapted = lattune.adapt_unsupervised(decoding(tmp_path, [1], num_jobs="2"), None, lm, [lm])
    assert ["lat.2.gz" in one["error"] for one in adapted.results["failed"]] == [True]
