"""Servers on loopback that show a folder as the archives would, with their faults."""

import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

KEYS_A_PAGE = 3


class Request(NamedTuple):
    path: str
    headers: dict


class Server(ThreadingHTTPServer):
    """``listings`` is ``"as archives"``, ``"old s3"``, ``"html"`` or None."""

    def __init__(self, root, listings="as archives", tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.root, self.listings = root, listings
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}/"
        self.requests, self.faults = [], {}
        self.closing = threading.Event()

    def fail(self, start, *faults):
        """Answer the next requests for paths with this start by these faults, in turn."""
        self.faults[start] = list(faults)

    def always(self, start, fault):
        self.fail(start, *[fault] * 1000)

    def count(self, part):
        return sum(part in request.path for request in self.requests)

    def handle_error(self, request, address):
        """Clients hang up on the faults."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.server.requests.append(Request(self.path, dict(self.headers)))
        address = urlsplit(self.path)
        path = address.path.lstrip("/")
        self.file = self.server.root / path
        for start, faults in self.server.faults.items():
            if path.startswith(start) and faults:
                return faults.pop(0)(self)
        if self.file.is_file():
            return self.reply(200, self.file.read_bytes())
        if not (self.file.is_dir() and self.server.listings):
            return self.reply(404, b"<html>Not found</html>")
        if ".s3.amazonaws.com" in path and self.server.listings != "html":
            return self.list_bucket(dict(parse_qsl(address.query)))
        names = ["../", "?C=N;O=D", *(entry.name for entry in self.file.iterdir())]
        return self.reply(200, index(names))

    def list_bucket(self, query):
        if not query:
            return self.reply(404)
        folder = self.file / query["prefix"]
        keys = sorted(
            query["prefix"] + entry.name + "/" * entry.is_dir() for entry in folder.glob("*")
        )
        old = self.server.listings == "old s3"
        after = query.get("marker" if old else "continuation-token", "")
        keys = [key for key in keys if key > after]
        page, more = keys[:KEYS_A_PAGE], len(keys) > KEYS_A_PAGE
        text = f"<Prefix>{query['prefix']}</Prefix><IsTruncated>{str(more).lower()}</IsTruncated>"
        if more:
            tag = "NextMarker" if old else "NextContinuationToken"
            text += f"<{tag}>{page[-1]}</{tag}>"
        for key in page:
            outer, inner = ("CommonPrefixes", "Prefix") if key[-1] == "/" else ("Contents", "Key")
            text += f"<{outer}><{inner}>{key}</{inner}></{outer}>"
        return self.reply(200, f"<ListBucketResult>{text}</ListBucketResult>".encode())

    def reply(self, status, body=b"", headers=None):
        """A header whose value is None is left out."""
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        """Keeps the tests' output clean."""


def index(links):
    return "".join(["<html>", *(f'<a href="{link}">x</a>' for link in links), "</html>"]).encode()


def answer(status, body=b"", headers=None):
    return lambda handler: handler.reply(status, body, headers)


def redirect(location, **headers):
    return answer(302, headers={"Location": location} | headers)


def hang_up(handler):
    handler.close_connection = True


def stall(handler):
    handler.server.closing.wait()


def cut_off(handler, announced=True):
    body = handler.file.read_bytes()
    handler.reply(200, body[: len(body) // 2], {"Content-Length": len(body) if announced else None})
    hang_up(handler)


def cut_off_unannounced(handler):
    cut_off(handler, announced=False)


def stall_midway(handler):
    cut_off(handler)
    stall(handler)


def endless(piece, pause=0.0):
    def send(handler):
        handler.reply(200, headers={"Content-Length": None})
        with suppress(OSError):
            while not handler.server.closing.wait(pause):
                handler.wfile.write(piece)
        hang_up(handler)

    return send


@contextmanager
def serving(root, **settings):
    with Server(root, **settings) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.005,))
        thread.start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
            thread.join()


@contextmanager
def serving_ftp(root):
    """The address of an FTP server that lets anyone read a folder."""
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    class Anonymous(FTPHandler):
        authorizer = DummyAuthorizer()

    Anonymous.authorizer.add_anonymous(str(root))
    server, closing = FTPServer(("127.0.0.1", 0), Anonymous, IOLoop()), threading.Event()

    def serve():
        while not closing.is_set():
            server.ioloop.loop(timeout=0.005, blocking=False)
        server.close_all()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield f"ftp://127.0.0.1:{server.address[1]}/"
    finally:
        closing.set()
        thread.join()
