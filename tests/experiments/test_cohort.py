import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import cohort
import pandas as pd
import pytest
from shared_data import shared
from support import nhanes_files as files
from support.nhanes_recodes import recode
from support.nhanes_variables import VARIABLES

import sgcjax

TRANSPORT = b"HEADER RECORD*******LIBRARY HEADER RECORD".ljust(800)
PAGE = b"\n<!DOCTYPE html><html><body>Page not found</body></html>"


@pytest.fixture
def server(monkeypatch):
    """A loopback server. `answers[path]` lists (status, body, promised length) in turn."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            queue = site.answers.get(self.path, [(404, PAGE, len(PAGE))])
            status, body, length = queue.pop(0) if len(queue) > 1 else queue[0]
            site.requests.append(self.path)
            self.send_response(status)
            if length is not None:
                self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    site = HTTPServer(("127.0.0.1", 0), Handler)
    site.answers, site.requests, site.url = {}, [], f"http://127.0.0.1:{site.server_port}"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(files, "SURVEY_URL", f"{site.url}/survey")
    monkeypatch.setattr(files, "MORTALITY_URL", f"{site.url}/mortality")
    threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
    yield site
    site.shutdown()
    site.server_close()


def reference(*waves):
    table = pd.read_csv(shared("data/nhanes/frailty.csv"))
    return table[table["wave"].str[:4].astype(int).isin(waves)].reset_index(drop=True)


def test_variables_are_the_papers():
    listed = pd.read_csv(shared("data/nhanes/variables.csv"))
    assert [[v.code, v.type] for v in VARIABLES] == listed[["code", "type"]].to_numpy().tolist()


def test_folder_gives_the_reference_rows(tmp_path):
    waves, out = files.WAVES[1:], tmp_path / "cohort.csv"
    raw = shared("data/nhanes/raw")
    cohort.main(["--raw", str(raw), "--out", str(out), "--waves", *map(str, waves)])
    pd.testing.assert_frame_equal(pd.read_csv(out), reference(*waves), check_exact=True)


def test_first_wave_is_recoded_like_the_reference():
    # The reference folder lacks this wave's demographics, so its people are taken as given.
    expected = reference(1999).set_index("SEQN")[[variable.code for variable in VARIABLES]]
    parts = [
        sgcjax.read(files.find(shared("data/nhanes/raw"), name))
        .drop_duplicates("SEQN")
        .set_index("SEQN")
        .reindex(expected.index)
        for name in files.survey_files(1999)[1:]
    ]
    pd.testing.assert_frame_equal(recode(pd.concat(parts, axis=1)), expected, check_dtype=False)


def test_download_builds_a_wave_and_fetches_nothing_twice(server, tmp_path):
    for name, url in files.addresses(2009).items():
        path = files.find(shared("data/nhanes/raw"), name)
        body = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        server.answers[url.removeprefix(server.url)] = [(200, body, len(body))]
    built = cohort.build(tmp_path / "raw", [2009], download=True)
    pd.testing.assert_frame_equal(built, reference(2009), check_dtype=False)
    assert "/survey/2009/DataFiles/DEMO_F.xpt" in server.requests

    server.requests.clear()
    (tmp_path / "raw" / "HUQ_F.xpt").unlink()
    cohort.build(tmp_path / "raw", [2009], download=True)
    assert server.requests == ["/survey/2009/DataFiles/HUQ_F.xpt"]


@pytest.mark.parametrize("wave", files.WAVES)
def test_a_real_mortality_file_is_accepted_whole_and_refused_when_cut(server, tmp_path, wave):
    name = files.mortality_file(wave)
    body = shared(f"data/nhanes/raw/{name}").read_bytes()
    # With no promised length, only the content can show that a transfer is complete.
    server.answers["/whole"], server.answers["/cut"] = [(200, body, None)], [(200, body[:-2], None)]
    files.download(f"{server.url}/whole", tmp_path / name, pause=0)
    assert (tmp_path / name).read_bytes() == body
    with pytest.raises(files.DownloadError, match=r"not a whole \.dat"):
        files.download(f"{server.url}/cut", tmp_path / "cut.dat", pause=0)


@pytest.mark.parametrize(
    ("name", "answer", "message"),
    [
        ("a.xpt", (200, TRANSPORT[:400], 800), "stopped after 400 of 800"),
        ("a.xpt", (200, TRANSPORT[:401], None), "not a whole .xpt"),
        ("a.dat", (200, b"09966         10", None), "not a whole .dat"),
        ("a.xpt", (200, PAGE, len(PAGE)), "web page"),
        ("a.xpt", (404, PAGE, len(PAGE)), "404"),
        ("a.xpt", (503, PAGE, len(PAGE)), "503"),
    ],
)
def test_failed_download_leaves_no_file(server, tmp_path, name, answer, message):
    server.answers["/file"] = [answer]
    with pytest.raises(files.DownloadError, match=message):
        files.download(f"{server.url}/file", tmp_path / name, pause=0)
    assert not list(tmp_path.iterdir())


def test_broken_transfer_is_tried_again(server, tmp_path):
    server.answers["/file"] = [(200, TRANSPORT[:400], 800), (200, TRANSPORT, 800)]
    files.download(f"{server.url}/file", tmp_path / "a.xpt", pause=0)
    assert (tmp_path / "a.xpt").read_bytes() == TRANSPORT


@pytest.mark.parametrize(
    ("more", "message"), [([], "DEMO.xpt.*--download"), (["--download"], "404")]
)
def test_command_fails_with_one_message(server, tmp_path, more, message):
    with pytest.raises(SystemExit, match=message):
        cohort.main(["--raw", str(tmp_path), "--out", str(tmp_path / "out.csv"), *more])
    assert not list(tmp_path.iterdir())
