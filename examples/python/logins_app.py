"""A sign-in form that counts only failures, and logs the addresses that it bans.

Run it in this folder, and call it:

    STORE=file://$PWD/logins.tidegate gunicorn --workers 2 --threads 4 logins_app:app
    curl -d email=ada@example.com -d password=analytical localhost:8000/login
"""

import os
from pathlib import Path
from typing import Any

from flask import Flask, Request, request
from werkzeug.exceptions import HTTPException
from werkzeug.security import check_password_hash, generate_password_hash

from tidegate import Gate, Verdict
from tidegate.wsgi import GateMiddleware

POLICY = Path(__file__).parents[1] / "policies/logins.toml"
HASHES = {"ada@example.com": generate_password_hash("analytical")}
# An unknown account takes as long to refuse as a known one.
NOBODY = generate_password_hash(os.urandom(16).hex())


def read_form(environ: dict[str, Any]) -> dict[str, str | None]:
    """Read the form once and keep it, so that the gate and the view see the same account."""
    if (environ["REQUEST_METHOD"], environ["PATH_INFO"]) != ("POST", "/login"):
        return {}
    posted = Request(environ, populate_request=False)
    posted.max_content_length = 4096
    try:
        environ["login.form"] = posted.form.to_dict()
    except HTTPException:
        return {}
    return {"email": environ["login.form"].get("email")}


def log_bans(environ: dict[str, Any], verdict: Verdict) -> None:
    for name, seconds in verdict.new_bans.items():
        who = gate.attribute(environ["tidegate.request"], name)
        app.logger.warning("banned %s %s for %.0f seconds", name, who, seconds)


gate = Gate.open(POLICY, store=os.environ.get("STORE", "memory"), max_keys=10_000)
app = Flask(__name__)
app.wsgi_app = GateMiddleware(  # type: ignore[method-assign]
    app.wsgi_app, gate, attributes=read_form, on_verdict=log_bans
)


@app.post("/login")
def login() -> tuple[str, int]:
    form = request.environ.get("login.form", {})
    if "email" not in form or "password" not in form:
        return "Send an email and a password\n", 400
    if check_password_hash(HASHES.get(form["email"].strip().lower(), NOBODY), form["password"]):
        return "Welcome\n", 200  # The policy gives this try back.
    return "Wrong email or password\n", 401
