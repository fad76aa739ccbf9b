"""An OpenID Connect provider on loopback, whose tokens OpenSSL signs."""

import base64
import http.server
import json
import subprocess
import threading
import time
from collections.abc import Mapping
from pathlib import Path


def encoded(data: object) -> str:
    raw = data if isinstance(data, bytes) else json.dumps(data).encode()
    return base64.urlsafe_b64encode(raw).rstrip(b"=").decode()


def _openssl(*arguments: str | Path, stdin: bytes | None = None) -> bytes:
    command = ["openssl", *arguments]
    return subprocess.run(command, input=stdin, check=True, capture_output=True).stdout


class Provider(http.server.ThreadingHTTPServer):
    """It has one key at a time. `flags` make a planner accept its tokens."""

    class Handler(http.server.BaseHTTPRequestHandler):
        server: "Provider"

        def do_GET(self) -> None:
            self.server.is_answering.wait(60)
            self.send_response(200)
            self.end_headers()
            keys = [{"kid": "of no known kind"}, self.server.public]
            document = {"jwks_uri": f"{self.server.url}/keys", "keys": keys}
            self.wfile.write(json.dumps(document).encode())

    def __init__(self, folder: Path) -> None:
        super().__init__(("127.0.0.1", 0), self.Handler)
        self.url, self.key = f"http://127.0.0.1:{self.server_port}", folder / "provider.pem"
        self.flags = ["--oidc-issuer", self.url, "--oidc-audience", "tributary"]
        self.is_answering = threading.Event()
        self.is_answering.set()
        self.rotate("RS256")
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def rotate(self, algorithm: str) -> None:
        self.algorithm = algorithm
        if algorithm == "RS256":
            _openssl("genrsa", "-out", self.key, "2048")
            modulus = _openssl("rsa", "-in", self.key, "-noout", "-modulus").split(b"=")[1]
            signed = b"\0" + bytes.fromhex(modulus.decode())
            self.public = {"kty": "RSA", "e": "AQAB", "n": encoded(signed)}
        else:
            _openssl("ecparam", "-genkey", "-name", "prime256v1", "-out", self.key)
            point = _openssl("ec", "-in", self.key, "-pubout", "-outform", "DER")[-64:]
            self.public = {"kty": "EC", "x": encoded(point[:32]), "y": encoded(point[32:])}

    def token(
        self, header: Mapping[str, object] | None = None, is_padded: bool = False, **changes: object
    ) -> str:
        claims = {"iss": self.url, "aud": ["tributary"], "sub": "carol", "exp": time.time() + 600}
        parts = [encoded(dict(header or {}, alg=self.algorithm)), encoded(claims | changes)]
        text = ".".join(part + "=" * (-len(part) % 4 if is_padded else 0) for part in parts)
        signature = _openssl("dgst", "-sha256", "-sign", self.key, stdin=text.encode())
        if self.algorithm == "ES256":
            r, s = signature[4 : 4 + signature[3]], signature[6 + signature[3] :]
            signature = b"".join(int.from_bytes(half).to_bytes(32) for half in (r, s))
        return f"{text}.{encoded(signature)}"

    def bad_tokens(self) -> list[tuple[str, str]]:
        """Each with some words of the error that refuses it."""
        header, claims, signature = self.token().split(".")
        return [
            (self.token(iss="https://other.example"), "another issuer"),
            (self.token(aud="other"), "another audience"),
            (self.token(exp=time.time() - 5), "expired"),
            (self.token(exp=None), "expired"),
            (self.token(nbf=time.time() + 500), "not valid yet"),
            (f"{encoded({'alg': 'none'})}.{claims}.", "not signed"),
            (f"{header}.{self.token(sub='root').split('.')[1]}.{signature}", "not signed"),
            ("a.b", "malformed"),
            (self.token({"crit": ["unknown"]}), "malformed"),
        ]
