"""A web server of the test's own, on the loopback address."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from gnss_huber.readers import download

SILENCE = None


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        answer = self.server.answers[min(len(self.server.asked), len(self.server.answers)) - 1]
        if answer is SILENCE:
            self.server.closing.wait()
        elif isinstance(answer, int):
            self.send_error(answer)
        elif isinstance(answer, dict):
            self.send_response(429)
            self.send_header(*next(iter(answer.items())))
            self.end_headers()
        else:
            answer, length = answer if isinstance(answer, tuple) else (answer, len(answer))
            self.send_response(200)
            self.send_header("Content-Length", length)
            self.end_headers()
            self.wfile.write(answer)

    def log_message(self, *_):
        pass


@contextmanager
def serving(monkeypatch, *answers):
    """The answers go out in turn, and the last one for ever."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(download, "PAUSES_S", (0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.answers, server.closing = [], answers, threading.Event()
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
