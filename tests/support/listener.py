"""A `Server` behind a real socket on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


@contextmanager
def listening(server, on_close=lambda: None):
    """Gives the URL, and a list that gets the caller's port for each call."""
    ports = []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def relay(self):
            ports.append(self.client_address[1])
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            request = httpx.Request(self.command, url + self.path, headers=self.headers.items(), content=body)
            response = server.handle_request(request)
            self.send_response(response.status_code)
            self.send_header("Content-Length", str(len(response.read())))
            self.end_headers()
            self.wfile.write(response.content)

        def finish(self):
            super().finish()
            on_close()

        do_GET = do_POST = relay

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        url = f"http://127.0.0.1:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield url, ports
        finally:
            listener.shutdown()
