"""A webhook's receiver, on a free port of the loopback interface."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver:
    """`with Receiver() as receiver:` serves `receiver.url`.

    Attributes:
        status: What it answers. With None, it never does.
        tries: Every body that arrived.
        posts: Those that it took.
    """

    def __init__(self, path="/hook"):
        self.status, self.tries, self.posts, self.paths = 200, [], [], set()
        self._closed = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                receiver._answer(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}{path}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def events(self):
        """Those that it took, with the posts of a flapping subject unpacked."""
        return [each for post in self.posts for each in post.get("events", [post])]

    def _answer(self, request):
        status = self.status
        body = json.loads(request.rfile.read(int(request.headers["Content-Length"])))
        self.paths.add(request.path)
        self.tries.append(body)
        if status is None:
            self._closed.wait()
            return
        if status == 200:
            self.posts.append(body)
        request.send_response(status)
        request.send_header("Content-Length", "0")
        request.end_headers()
