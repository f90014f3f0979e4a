import hashlib
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from threading import Thread
from types import SimpleNamespace

import pytest

HALF = bytes(2**16)
FILES = {"LICENSE.txt": b"ODC-By", "a.hea": b"a 0", "a.dat": HALF + b"12", "sub/b.hea": b"b 0"}


@pytest.fixture
def mirror(tmp_path, run, monkeypatch):
    """A loopback server laid out as PhysioNet is, and a `fetch` that uses it."""
    served, asked = tmp_path / "server/iafdb/1.0.0", []
    script, ranges = [], []  # answers to give for a.dat, and the ranges that were asked of it
    for name, content in FILES.items():
        (served / name).parent.mkdir(parents=True, exist_ok=True)
        (served / name).write_bytes(content)
    sums = "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in FILES.items())
    (served / "SHA256SUMS.txt").write_text(sums)

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path.removeprefix("/iafdb/1.0.0/"))

        def do_GET(self):
            if not self.path.endswith("a.dat") or not script:
                return super().do_GET()
            status, length, content = script.pop(0)
            ranges.append(self.headers["Range"])
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            return self.wfile.write(content)

    monkeypatch.setenv("ECG2ECG_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "server")) as server:
        Thread(target=server.serve_forever, args=[0.01]).start()
        fetch = partial(run, "fetch", "--mirror", f"http://127.0.0.1:{server.server_port}")
        yield SimpleNamespace(
            fetch=fetch,
            served=served,
            asked=asked,
            script=script,
            ranges=ranges,
            folder=tmp_path / "data/iafdb",
        )
        server.shutdown()


def contents(folder):
    return {
        file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()
    }


def test_a_dataset_arrives_with_its_citation(mirror):
    assert "10.13026/C23S33" in mirror.fetch("iafdb").out
    assert contents(mirror.folder) == FILES


def test_named_records_come_with_the_licence(mirror, tmp_path):
    assert mirror.fetch("iafdb", "b", "--out", tmp_path / "here").status == 0
    assert set(contents(tmp_path / "here/iafdb")) == {"LICENSE.txt", "sub/b.hea"}


def test_a_second_run_gets_only_what_is_missing_or_damaged(mirror):
    mirror.fetch("iafdb", "a")
    (mirror.folder / "a.dat").write_bytes(b"1")
    mirror.asked.clear()
    mirror.fetch("iafdb")
    assert mirror.asked == ["SHA256SUMS.txt", "a.dat", "sub/b.hea"]
    assert contents(mirror.folder) == FILES


def test_a_file_with_a_wrong_checksum_is_not_kept(mirror):
    (mirror.served / "a.dat").write_bytes(b"13")
    assert "a.dat arrived with a wrong checksum" in mirror.fetch("iafdb").err
    assert "a.dat" not in contents(mirror.folder)


def test_the_list_of_files_cannot_point_outside(mirror):
    (mirror.served / "SHA256SUMS.txt").write_text("0" * 64 + " ../a.dat\n")
    assert "outside" in mirror.fetch("iafdb").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["nope"], "iafdb, leipzig"), (["iafdb", "c"], "no record c"), (["mitdb"], "404")],
)
def test_a_mistake_is_named(mirror, arguments, message):
    result = mirror.fetch(*arguments)
    assert result.status == 2
    assert message in result.err


@pytest.mark.parametrize(("status", "rest"), [(206, b"12"), (200, HALF + b"12")], ids=["range", "no range"])
def test_a_broken_download_goes_on_where_it_stopped(mirror, status, rest):
    mirror.script.extend([(200, len(HALF) + 2, HALF), (status, len(rest), rest)])
    assert "run it again to resume" in mirror.fetch("iafdb").err
    assert not (mirror.folder / "a.dat").exists()
    assert mirror.fetch("iafdb").status == 0
    assert mirror.ranges == [None, f"bytes={len(HALF)}-"]
    assert contents(mirror.folder) == FILES
