"""TLS before a server on loopback, since Valkey's wheel is built without it."""

import select
import socket
import socketserver
import ssl
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self


class _Relay(socketserver.BaseRequestHandler):
    server: "TlsProxy"

    def handle(self) -> None:
        with (
            suppress(OSError),
            self.server.context.wrap_socket(self.request, server_side=True) as outer,
            socket.create_connection(("127.0.0.1", self.server.target)) as inner,
        ):
            while True:
                source = select.select([outer, inner], [], [])[0][0]
                if not (data := source.recv(1 << 16)):
                    return
                (inner if source is outer else outer).sendall(data)


class TlsProxy(socketserver.ThreadingTCPServer):
    """Its certificate, for 127.0.0.1, is signed by itself."""

    daemon_threads = True

    def __init__(self, folder: Path, target: int) -> None:
        super().__init__(("127.0.0.1", 0), _Relay)
        self.port, self.target = self.socket.getsockname()[1], target
        self.certificate, key = folder / "certificate.pem", folder / "key.pem"
        request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -addext"
        files = ["-keyout", str(key), "-out", str(self.certificate)]
        command = [*request.split(), "subjectAltName=IP:127.0.0.1", *files]
        subprocess.run(command, check=True, capture_output=True)
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.context.load_cert_chain(self.certificate, key)

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()
