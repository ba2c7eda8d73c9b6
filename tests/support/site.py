"""A web server that stands in for a device."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Site(ThreadingHTTPServer):
    """Gives whatever `answer()` returns: a status, a body and any headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.authorization = self.headers["Authorization"]
            status, body, *headers = self.server.answer()
            self.send_response(status)
            for header in headers:
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    request_queue_size = 256

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), self.Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/"
        self.answer = lambda: (200, '{"data": [{"temp": 21.5}]}')
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def handle_error(self, *_):
        pass  # the client has given up

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
