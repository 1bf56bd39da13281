"""Starts the example: the page, the API on another origin and, unless KEYCLOAK_URL is set, a PDP."""

import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Thread
from urllib.parse import urlsplit

import uvicorn
from api import app as api
from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

HERE = Path(__file__).parent
KEYCLOAK_JS = HERE / "node_modules" / "keycloak-js" / "lib"


def install_keycloak_js():
    if not KEYCLOAK_JS.is_dir():
        npm = shutil.which("npm") or sys.exit("The page needs keycloak-js. Install npm, which fetches it.")
        if subprocess.call([npm, "install", "--no-package-lock", "--ignore-scripts", "--no-audit"], cwd=HERE):
            sys.exit("npm could not install keycloak-js.")


def start_pdp(stack):
    command = [Path(sys.executable).with_name("pep-middleware"), "serve", HERE / "realm.json", "--port", "0"]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(process.terminate)
    for line in process.stdout:
        if line.startswith("Pages: "):
            return line.split()[-1]
    sys.exit("pep-middleware serve did not start.")


def page_config(keycloak_url, api_url):
    """Static files, and where to find the two servers. Any web server could do this."""
    page = FastAPI(openapi_url=None)
    page.get("/settings.json")(lambda: {"keycloakUrl": keycloak_url, "apiUrl": api_url})
    page.mount("/keycloak-js", StaticFiles(directory=KEYCLOAK_JS))
    page.mount("/styles", StaticFiles(packages=[("pep_middleware", "pages/styles")]))
    page.mount("/", StaticFiles(directory=HERE / "page", html=True))
    policy = f"default-src 'self'; connect-src 'self' {keycloak_url}/ {api_url}; frame-ancestors 'none'"
    return uvicorn.Config(page, headers=[("Content-Security-Policy", policy)])


def listen(port):
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        sys.exit(f"Cannot listen on port {port}: {os.strerror(error.errno)}. Choose another in realm.json.")


def main():
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop the PDP too, as on Ctrl+C.
    install_keycloak_js()
    (page_url,) = json.loads((HERE / "realm.json").read_text())["clients"][0]["redirectUris"]
    page_socket, api_socket = listen(urlsplit(page_url).port), listen(0)
    api_url = f"http://127.0.0.1:{api_socket.getsockname()[1]}"
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        keycloak_url = (os.environ.get("KEYCLOAK_URL") or start_pdp(stack)).rstrip("/")
        os.environ["KEYCLOAK_URL"] = keycloak_url  # For keycloak.json, which is read when the API starts.
        # Signing in ends at an address with the authorization code, which must stay out of the log.
        logging.getLogger("uvicorn.access").addFilter(lambda record: "code=" not in record.getMessage())
        page = uvicorn.Server(page_config(keycloak_url, api_url))
        Thread(target=page.run, args=([page_socket],), daemon=True).start()
        print(f"Authorization server: {keycloak_url}\nAPI: {api_url}\nOpen {page_url}", flush=True)
        uvicorn.Server(uvicorn.Config(api, lifespan="on", log_level="info")).run([api_socket])


if __name__ == "__main__":
    main()
