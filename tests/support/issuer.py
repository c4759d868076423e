"""An OpenID Connect issuer and a webhook's receiver, on loopback."""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

AUDIENCE = "gaugeplan"


@contextmanager
def http_server(answer):
    """`answer(path, headers, body)` returns a status and what to send as JSON. Yield the URL."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            status, content = answer(self.path, self.headers, body)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(content).encode())

        def do_POST(self):
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def new_key():
    return rsa.generate_private_key(65537, 2048)


class Issuer:
    def __init__(self):
        self.url, self.keys, self.is_up = "", {"first": new_key()}, True

    def answer(self, path, *_):
        if not self.is_up:
            return 502, {}
        if path == "/.well-known/openid-configuration":
            return 200, {"issuer": self.url, "jwks_uri": f"{self.url}/keys"}
        as_jwk = jwt.algorithms.RSAAlgorithm.to_jwk
        keys = [as_jwk(k.public_key(), as_dict=True) | {"kid": kid} for kid, k in self.keys.items()]
        return 200, {"keys": keys}

    def token(self, subject, roles, kid="first", key=None, algorithm="RS256", **claims):
        """A claim that is None is left out."""
        usual = {"iss": self.url, "aud": AUDIENCE, "exp": time.time() + 3600}
        claims = usual | {"sub": subject, "roles": roles} | claims
        claims = {name: value for name, value in claims.items() if value is not None}
        key = None if algorithm == "none" else key or self.keys[kid]
        return jwt.encode(claims, key, algorithm, {"kid": kid})


@contextmanager
def running_issuer():
    issuer = Issuer()
    with http_server(issuer.answer) as issuer.url:
        yield issuer
