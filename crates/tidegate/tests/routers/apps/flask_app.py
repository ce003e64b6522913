"""The routes in Flask, whose router is Werkzeug's."""

from flask import Flask, request

app = Flask(__name__)


def answer(value=""):
    """Answer with the route's name and its parameter."""
    return f"route {request.endpoint} {value}"


app.add_url_rule("/", "home", answer)
app.add_url_rule("/login", "login", answer, strict_slashes=False)
app.add_url_rule("/api/search/<value>", "search", answer)
app.add_url_rule("/users/<value>/posts", "posts", answer)
app.add_url_rule("/orders/<int:value>", "order", answer)
app.add_url_rule("/files/<path:value>", "files", answer)
app.add_url_rule("/v2/items/<value>", "item", answer)
