"""Run lattune and each peer found on PATH side by side, and check that their outputs agree.

python tools/benchmark.py DATA [JOB...] [--runs 3]
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from timing import race, run_once

Shell = Callable[[str], str]

SETUP = """
zcat "$D/text/general.txt.gz" > general.txt
zcat "$S/expected/mitlm-cm.arpa.gz" > cm.arpa
cat "$D"/text/sicp-lectures/lec[1-5][ab].txt > dev.txt
cat "$D"/text/sicp-lectures/lec{6,7,8,9,10}[ab].txt > test.txt
ln -s "$S/words.txt" "$S/G.fst" "$S/test" "$D"/text/{textbook,lectures}.{txt.gz,meta.tsv} .
"""
LATTICES = '"ark:gunzip -c test/lat.*.gz|"'
RESCORE = "lattune rescore test --words words.txt"
BEST_PATH = "lattice-best-path --acoustic-scale=0.1"
TO_LABELS = """awk 'NR == FNR {id[$1] = $2; next}
  /^\\\\[0-9]-grams/ {n = substr($1, 2, 1); print; next}
  n && NF > n {for (i = 2; i <= n + 1; i++) $i = id[$i]} {print}' words.txt"""
TO_WORDS = """awk 'NR == FNR {w[$2] = $1; next}
  {for (i = 2; i <= NF; i++) $i = w[$i]; $1 = $1; print}' words.txt"""
# lmplz's own file, which is not in our order, or ours where there is no lmplz.
GENERAL_ARPA = """[ -f general.arpa ] || lmplz -o 3 -S 2G -T . < general.txt > general.arpa ||
  lattune build general.txt -o general.arpa"""
MARKERS = """--bos-symbol=$(awk '$1 == "<s>" {print $2}' words.txt) \
--eos-symbol=$(awk '$1 == "</s>" {print $2}' words.txt)"""
PRUNED = f"""lattice-lmrescore-pruned --acoustic-scale=0.1 --add-const-arpa G.fst cm.carpa \
{LATTICES} ark:- | {BEST_PATH} ark:- ark,t:peer.int"""
MITLM = "interpolate-ngram -text textbook.txt,lectures.txt -smoothing FixModKN"
MITLM_SETUP = """for name in textbook lectures; do
  zcat $name.txt.gz > $name.txt
  estimate-ngram -text $name.txt -write-counts $name.counts -write-eff-counts $name.effcounts
done"""
ADAPT = """rm -rf run; lattune adapt unsupervised --words words.txt --old-lm G.fst --out run \
--segments test/segments --source textbook.txt.gz --source lectures.txt.gz"""
THESIS = "--mix cm --weight-features entropy --iterations 4"
PEER_LOOP = f"""
lattice-lmrescore --lm-scale=-1 "ark:gunzip -c test/lat.lec8a.gz|" projected.fst ark:bare.ark
tune=
for iteration in 0 1 2 3 4; do
  {MITLM} -interpolation CM -weight-features entropy:%s.txt $tune -write-lm loop.arpa
  {TO_LABELS} loop.arpa > loop.int
  arpa-to-const-arpa {MARKERS} loop.int loop.carpa
  lattice-lmrescore-const-arpa ark:bare.ark loop.carpa ark:- | {BEST_PATH} ark:- ark,t:peer.int
  {TO_WORDS} peer.int | cut -s -d ' ' -f 2- > heard.txt
  tune="-opt-perp heard.txt"
done"""
QUERY_SETUP = """
zcat textbook.txt.gz | grep -v DOC > in.txt
awk 'NR % 150 == 0' general.txt > sample.txt
for name in in sample; do
  lmplz -o 3 -S 200M -T . < $name.txt > $name.arpa
  build_binary $name.arpa $name.bin
done"""

EARNINGS = '"$D"/public/scoring/earnings21-longform'
KALDI_ERRORS = r"%WER \S+ \[ (\d+)"
CALLS = f"{EARNINGS}/ref.txt {EARNINGS}/google.txt"
TO_TRN = f"""for name in ref google; do
  awk '{{id = $1; $1 = ""; print $0 " (s_" id ")"}}' {EARNINGS}/$name.txt > $name.trn
done"""

BOOKS = '"$D"/real/books'
GPT2 = "openai-community/gpt2"
EN_US = '[ -f en-us.ltm ] || lattune convert "$D"/real/en-us.arpa.xz -o en-us.ltm'
READER = f"""rm -rf run; lattune adapt unsupervised {BOOKS}/dev/lattices/1089* --old-lm en-us.ltm \
--source {BOOKS}/raw/1089.txt.gz --segments {BOOKS}/dev/segments --auto --jobs 1 --out run"""
FLAT_LISTS = f"""{READER} --write-lattices
lattune lattice nbest run/lectures/1089/lat.gz --words run/lectures/1089/lattice-words.txt \
  -n 30 --lmwt 9.5 --penalty 1 -o lists.txt
"$PYTHON" "$TOOLS"/flat_lists.py lists.txt {GPT2} 9.5 1 > peer.hyp"""

ONE_PIECE = """awk 'BEGIN {printf "call"} {$1 = ""; printf "%s", $0} END {print ""}'"""
CALL = '"$D"/real/calls'
# One trigram for all three decoders, and the reference in one piece.
CALL_SETUP = f"""{EN_US}
[ -f calls.ltm ] || lattune build en-us.ltm {CALL}/calls-2016.txt.xz --weights 0.2,0.8 -o calls.ltm
{ONE_PIECE} {CALL}/test/text > ref.txt"""
CALL_PEER_SETUP = """[ -f calls.bin ] && exit
lattune convert calls.ltm -o calls.arpa; build_binary calls.arpa calls.bin
awk '/1-grams/ {on = 1} /2-grams/ {exit} on && $2 && $2 !~ /^</ {print $2}' calls.arpa > unigrams"""


def both_wers(shell: Shell) -> str:
    each = (shell(f"lattune wer ref.txt {name}.hyp --json") for name in ("our", "peer"))
    return "WER " + ", ".join(f"{json.loads(one)['wer']:.2f}" for one in each)


def same_errors(pattern: str, shell: Shell) -> str:
    peers = int(re.findall(pattern, shell("cat peer.txt"))[0])
    return f"errors {json.loads(shell('cat our.json'))['errors']:,}, {peers:,}"


def same_perplexity(shell: Shell) -> str:
    ours, peers = (
        shell(f"lattune ppl {name}.arpa test.txt").split()[1] for name in ("our", "peer")
    )
    return f"perplexity {ours}, {peers}"


def same_score(shell: Shell, text: str) -> str:
    ours = shell(f"lattune ppl general.ltm {text}").split()[1]
    peers = shell(f"query -v summary general.bin < {text} | grep excluding").split()[-1]
    return f"perplexity {ours}, {float(peers):.3f}"


def same_paths(shell: Shell) -> str:
    ours = set(shell("cat our.hyp").splitlines())
    peers = set(shell(f"{TO_WORDS} peer.int").splitlines())
    return f"{len(ours & peers):,} of {len(peers):,} paths equal"


def same_fst(shell: Shell) -> str:
    for name in ("our", "peer"):
        shell(f"{RESCORE} --old-lm {name}.fst --lm cm.arpa --hyp {name}.hyp")
    ours, peers = (set(shell(f"cat {name}.hyp").splitlines()) for name in ("our", "peer"))
    return f"as old LM, {len(ours & peers):,} of {len(peers):,} paths equal"


class Job(NamedTuple):
    ours: str
    peer: str = ""
    programs: tuple[str, ...] = ()  # that the peer needs
    agreement: Callable[[Shell], str] | None = None
    setup: str = ""
    peer_setup: str = ""
    by_cpu: bool = False  # compare CPU time, not wall time
    outputs: tuple[str, ...] = ()  # ours and the peer's, if they are large


def estimation(order: int, memory: str) -> Job:
    return Job(
        f"lattune build general.txt --order {order} -o our.arpa",
        f"lmplz -o {order} -S {memory} -T . < general.txt > peer.arpa",
        ("lmplz",),
        same_perplexity,
        outputs=("our.arpa", "peer.arpa"),
    )


def tuning(flags: str, peer_flags: str) -> Job:
    return Job(
        f"lattune build textbook.txt.gz lectures.txt.gz --dev dev.txt {flags} -o our.arpa",
        f"{MITLM} {peer_flags} -opt-perp dev.txt -write-lm peer.arpa" if peer_flags else "",
        ("interpolate-ngram", "estimate-ngram") if peer_flags else (),
        same_perplexity,
        peer_setup=MITLM_SETUP,
    )


def recognition(peer: str) -> Job:
    emissions, tokens = f"{CALL}/test/wav2vec2.npz", f"{CALL}/vocab.json"
    return Job(
        f"lattune recognize {emissions} --tokens {tokens} --segments {CALL}/test/segments "
        f"--source calls.ltm --jobs 1 --out first; {ONE_PIECE} first/hyp.txt > our.hyp",
        f'"$PYTHON" "$TOOLS"/ctc_peers.py {peer} {emissions} {tokens} calls.bin unigrams | '
        f"{ONE_PIECE} > peer.hyp",
        ("build_binary",),
        both_wers,
        CALL_SETUP,
        CALL_PEER_SETUP,
        by_cpu=True,
    )


JOBS = {
    "build-3": estimation(3, "1G"),
    "build-5": estimation(5, "4G"),
    "read-arpa": Job(
        "lattune convert general.arpa -o general.ltm",
        "build_binary general.arpa general.bin",
        ("lmplz", "build_binary", "query"),
        lambda shell: same_score(shell, "test.txt"),
        setup=GENERAL_ARPA,
        outputs=("general.ltm", "general.bin"),
    ),
    "ppl": Job(
        "lattune ppl general.ltm general.txt",
        "query -v summary general.bin < general.txt",
        ("lmplz", "build_binary", "query"),
        lambda shell: same_score(shell, "general.txt"),
        setup=f"{GENERAL_ARPA}\n[ -f general.ltm ] || lattune convert general.arpa -o general.ltm",
        peer_setup="[ -f general.bin ] || build_binary general.arpa general.bin",
    ),
    "tune-cm-w": tuning(
        "--mix cm --weight-features entropy", "-interpolation CM -weight-features entropy:%s.txt"
    ),
    "tune-17": tuning(
        "--mix-features log1p-effective,frequency --weight-features log1p-count,entropy",
        "-interpolation GLI -interpolation-features log1p:sumhist:%s.effcounts,freq:%s.txt "
        "-weight-features log1p:%s.counts,entropy:%s.txt",
    ),
    "tune-auto": tuning("--auto", ""),
    "compile": Job(
        "lattune compile cm.arpa --words words.txt -o our.fst",
        "arpa2fst --disambig-symbol=#0 --read-symbol-table=words.txt cm.arpa peer.fst",
        ("arpa2fst",),
        same_fst,
    ),
    "decode": Job(
        "lattune decode test --words words.txt --hyp our.hyp",
        f"{BEST_PATH} {LATTICES} ark,t:peer.int",
        ("lattice-best-path",),
        same_paths,
    ),
    "rescore-arpa": Job(
        f'{RESCORE} --old-lm G.fst --lm "$S/expected/mitlm-cm.arpa.gz" --hyp our.hyp',
        f"arpa-to-const-arpa {MARKERS} cm.int cm.carpa; {PRUNED}",
        ("arpa-to-const-arpa", "lattice-lmrescore-pruned", "lattice-best-path"),
        same_paths,
        peer_setup=f"{TO_LABELS} cm.arpa > cm.int",
    ),
    "rescore": Job(
        f"{RESCORE} --old-lm G.fst --lm cm.ltm --hyp our.hyp",
        PRUNED,
        ("arpa-to-const-arpa", "lattice-lmrescore-pruned", "lattice-best-path"),
        same_paths,
        setup="lattune convert cm.arpa -o cm.ltm",
        peer_setup=f"{TO_LABELS} cm.arpa > cm.int; arpa-to-const-arpa {MARKERS} cm.int cm.carpa",
    ),
    "adapt-lecture": Job(
        f"{ADAPT} test/lat.lec8a.gz {THESIS}; cp run/hyp.txt our.hyp",
        PEER_LOOP,
        ("interpolate-ngram", "lattice-lmrescore", "lattice-lmrescore-const-arpa"),
        same_paths,
        peer_setup=f"{MITLM_SETUP}\nfstproject --project_type=output G.fst > projected.fst",
    ),
    "adapt-cm": Job(f"{ADAPT} test --ref test/text --mix cm"),
    "adapt-cm-w": Job(f"{ADAPT} test --ref test/text {THESIS}"),
    "adapt-auto": Job(f"{ADAPT} test --auto"),
    "adapt-large": Job(
        f"{ADAPT} --source general5.ltm test/lat.lec8a.gz --auto",
        setup="lattune build general.txt --order 5 -o general5.ltm",
    ),
    "neural": Job(
        f"{READER} --neural-lm {GPT2}; cp run/hyp.txt our.hyp",
        FLAT_LISTS,
        agreement=both_wers,
        setup=f"{EN_US}; grep ^1089 {BOOKS}/dev/text > ref.txt",
        by_cpu=True,
    ),
    "flashlight": recognition("flashlight"),
    "pyctcdecode": recognition("pyctcdecode"),
    "wer-sclite": Job(
        f"lattune wer {CALLS} --align sclite --json > our.json",
        "sctk sclite -s -r ref.trn -h google.trn -i rm -o dtl stdout > peer.txt",
        ("sctk",),
        partial(same_errors, r"Percent Total Error.*\( *(\d+)"),
        peer_setup=TO_TRN,
    ),
    "wer-kaldi": Job(
        f"lattune wer {CALLS} --json > our.json",
        f"compute-wer --text ark:{EARNINGS}/ref.txt ark:{EARNINGS}/google.txt > peer.txt",
        ("compute-wer",),
        partial(same_errors, KALDI_ERRORS),
    ),
    "wer-short": Job(
        'lattune wer test/text "$S/expected/first-pass.hyp" --json > our.json',
        'compute-wer --text ark:test/text ark:"$S/expected/first-pass.hyp" > peer.txt',
        ("compute-wer",),
        partial(same_errors, KALDI_ERRORS),
    ),
    "help": Job("lattune --help"),
    "wer": Job("lattune wer small.txt small.txt", setup="head -20 test/text > small.txt"),
    # The peer only scores, with models made beforehand; lattune also estimates, cuts and writes.
    "select": Job(
        "lattune select general.txt --in-domain textbook.txt.gz --keep 0.05 -o our.txt",
        "for name in in sample; do query -v sentence $name.bin < general.txt > $name.scores; done",
        ("query", "lmplz", "build_binary"),
        peer_setup=QUERY_SETUP,
    ),
}


def report(name: str, job: Job, folder: Path, variables: dict[str, str], runs: int) -> str:
    def shell(script: str) -> str:
        return run_once(script, folder, variables).output

    shell(job.setup)
    absent = [program for program in job.programs if not shutil.which(program)]
    if absent or not job.peer:
        (ours,) = race([job.ours], folder, variables, runs)
        note = f"not on PATH: {', '.join(absent)}" if absent else ""
        return f"| {name} | {ours.wall_s:.2f} s | {ours.peak_mb:,.0f} MB | | | | | {note} |"
    shell(job.peer_setup)
    ours, peer = race([job.ours, job.peer], folder, variables, runs, job.outputs)
    our_s, peer_s = (one.cpu_s if job.by_cpu else one.wall_s for one in (ours, peer))
    unit = "CPU s" if job.by_cpu else "s"
    return (
        f"| {name} | {our_s:.2f} {unit} | {ours.peak_mb:,.0f} MB | {peer_s:.2f} {unit} "
        f"| {peer.peak_mb:,.0f} MB | {peer_s / our_s:.1f} "
        f"| {ours.peak_mb / peer.peak_mb:.2f} | {job.agreement(shell) if job.agreement else ''} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(JOBS)}")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.jobs) - JOBS.keys():
        parser.error(f"no such job: {', '.join(unknown)}")
    if not shutil.which("lattune"):
        sys.exit("lattune is not on PATH; activate its virtual environment")
    data = arguments.data.resolve()
    variables = {"D": str(data), "S": str(data / "sicp-lattices")}
    variables |= {"PYTHON": sys.executable, "TOOLS": str(Path(__file__).resolve().parent)}
    print("| Job | lattune | Memory | Peer | Memory | Times as fast | Memory ratio | Agreement |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        run_once(SETUP, Path(folder), variables)
        for name in arguments.jobs or JOBS:
            print(report(name, JOBS[name], Path(folder), variables, arguments.runs), flush=True)


if __name__ == "__main__":
    main()
