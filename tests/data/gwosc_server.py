"""A local stand-in for version 2 of the API of the Gravitational Wave Open Science Center."""

import contextlib
import http.server
import json
import re
import threading
from urllib.parse import parse_qsl, urlsplit

import h5py
import numpy as np


class Gwosc(http.server.ThreadingHTTPServer):
    """Serves one run, its events and its files, with one result on each page.

    Attributes:
        faults: For a part of a path, what the next requests that have it get: a status, "cut" for
            half a file, "silent cut" for that with no length stated, or "page" for HTML.
        retry_after: That header of every reply.
    """

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"http://127.0.0.1:{self.server_port}"
        self.folder = folder
        self.events = {}
        self.files = []
        self.faults = {}
        self.retry_after = "0"
        self.requests = []

    def add_event(self, name, gps, detectors, version=1):
        self.events[f"{name}-v{version}"] = {
            "name": name, "shortName": f"{name}-v{version}", "version": version,
            "catalog": "GWTC-1-confident", "run": "O3a", "gps": gps, "detectors": detectors,
        }  # fmt: skip

    def add_file(self, detector, start, strain, rate, event=None, version=1, tag="GWOSC_4KHZ"):
        duration = len(strain) // rate
        name = f"{detector[0]}-{detector}_{tag}_R{version}-{start}-{duration}.hdf5"
        event = event and f"{event}-v{version}"
        with h5py.File(self.folder / name, "w") as file:
            file["meta/Detector"] = detector
            file["strain/Strain"] = np.asarray(strain, float)
            file["strain/Strain"].attrs.update(Xstart=start, Xspacing=1 / rate)
        url = f"{self.host}/files/{name}"
        entry = {"detector": detector, "gps_start": start, "duration": duration, "event": event}
        self.files.append(entry | {"download_url": url, "hdf5_url": url, "sample_rate_kHz": 4})

    def answer(self, path, query):
        """A record, a list to be paged, or `None` for a path that does not exist."""
        own = [each for each in self.files if query.get("detector") in (None, each["detector"])]
        if path == "runs":
            return [
                {"name": "O3a", "detectors": ["H1", "L1", "V1"], "gps_start": 0, "gps_end": 2e9}
            ]
        if path == "runs/O3a/strain-files":
            start, stop = int(query["start"]), int(query["stop"])
            bulk = [each for each in own if each["event"] is None]
            return [each for each in bulk if start - each["duration"] < each["gps_start"] <= stop]
        if path == "event-versions":
            low, high = float(query.get("min-gps-time", 0)), float(query.get("max-gps-time", 2e9))
            return [
                event
                for event in self.events.values()
                if low <= event["gps"] <= high and query.get("name-contains", "") in event["name"]
            ]
        match = re.fullmatch(r"event-versions/([\w-]+)(/strain-files)?", path)
        versions = [key for key in self.events if match and match[1] in (key, key.split("-")[0])]
        if not versions:
            return None
        newest = max(versions)
        return (
            [each for each in own if each["event"] == newest] if match[2] else self.events[newest]
        )


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        address = urlsplit(self.path)
        fault = next(
            (own.pop(0) for part, own in server.faults.items() if part in self.path and own), None
        )
        if isinstance(fault, int):
            return self.reply(b'{"detail": "A fault."}', fault)
        if fault == "page":
            return self.reply(b"<html>Down for maintenance</html>")
        if address.path.startswith("/files/"):
            body = (server.folder / address.path.removeprefix("/files/")).read_bytes()
            sent = body[: len(body) // 2] if fault else body
            return self.reply(sent, length=None if fault == "silent cut" else len(body))
        query = dict(parse_qsl(address.query))
        found = server.answer(address.path.removeprefix("/api/v2/"), query)
        if found is None:
            return self.reply(b'{"detail": "Not found."}', 404)
        if isinstance(found, list):
            page = int(query.get("page", 1))
            following = f"{server.host}{address.path}?{address.query}&page={page + 1}"
            found = {
                "results": found[page - 1 : page],
                "num_pages": max(len(found), 1),
                "next": following if page < len(found) else None,
            }
        return self.reply(json.dumps(found).encode())

    def reply(self, body, status=200, length=None):
        self.send_response(status)
        self.send_header("Retry-After", self.server.retry_after)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(folder):
    with Gwosc(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
