"""No way of writing a path, a credential or a client gets another quota."""

from http.client import HTTPConnection
from ipaddress import ip_address
from uuid import UUID

import pytest

from servers import serve
from support import ROOT
from tidegate import Gate, Request


def one_rule(key, more=""):
    return Gate(f"version = 1\nrule = [{{ name = 'r', key = {key}, limit = '1/day' }}]\n{more}")


@pytest.fixture(scope="module")
def get():
    """Give the status of a target that is sent just as it is written."""

    def get(target, **headers):
        connection = HTTPConnection("127.0.0.1", client.base_url.port, timeout=30)
        try:
            connection.request("GET", target, headers=headers)
            return connection.getresponse().status
        finally:
            connection.close()

    with serve("uvicorn", "routed_apps:app") as client:
        yield get


@pytest.mark.parametrize(
    "target",
    [
        "/files/x/../report.txt",
        "/files/;/../report.txt",
        "/files/a%5Cb/../report.txt",
        "/shop%2Ffind/hats",
        "/shop%2Ffind/;hats",
        "/shop%2Ffind/hats%5Cx",
        "/shop/find/#hats",
    ],
)
def test_a_spelling_that_reaches_a_route_spends_its_quota(get, target):
    plain = "/files/report.txt" if target.startswith("/files") else "/shop/find/hats"
    assert [get(it, User=target) for it in (target, plain, target)] == [200, 429, 429]


@pytest.mark.parametrize("route", ["inner", "whole"])
def test_a_route_is_one_route_with_its_root_and_without(get, route):
    assert [get(it, User="ada") for it in (f"/{route}", f"/api/{route}")] == [200, 429]


def test_a_padded_token_is_the_same_token(get):
    tokens = [b"Bearer key\xa0", b"Bearer key", b"Bearer key\x85", b"Bearer key\xa0\xa0"]
    assert [get("/me", Authorization=token) for token in tokens] == [200, 429, 429, 429]


@pytest.mark.parametrize("target", ["/purchases;x%2Fy", "/health/../purchases;%2F..%2Fhealth"])
def test_mixed_oddities_meet_the_strict_rule(target):
    gate = Gate.open(ROOT / "examples/policies/ticketing.toml", max_keys=100)
    assert gate.check(Request("POST", target, peer="192.0.2.1")).limit == 5


@pytest.mark.parametrize("root", ["/api", b"/api/"])
def test_a_request_takes_a_root(root):
    gate = Gate("version = 1\nrule = [{ name = 'r', paths = '/login', key = [], limit = '1/day' }]")
    assert gate.check(Request("GET", "/api/login")).rule is None
    assert gate.check(Request("GET", "/api/login", root=root)).rule == "r"


def test_a_header_names_the_client_only_from_a_trusted_proxy():
    gate = one_rule("'ip'", "address = { trusted_proxies = '10.0.0.1', header = 'x-real-ip' }")
    headers = {"X-Real-IP": "203.0.113.5"}
    requests = [Request("GET", "/", peer=it, headers=headers) for it in ("10.0.0.1", "192.0.2.9")]
    assert [gate.attribute(it, "ip") for it in requests] == ["203.0.113.5", "192.0.2.9"]


@pytest.mark.parametrize(
    ("given", "client"),
    [
        ("203.0.113.5", "203.0.113.5"),
        (ip_address("203.0.113.5"), "203.0.113.5"),
        (ip_address("2001:db8::7"), "2001:db8::/64"),
        (None, "10.0.0.1"),
    ],
)
def test_the_attribute_ip_names_the_client(given, client):
    request = Request("GET", "/", peer="10.0.0.1", attributes={"ip": given})
    assert one_rule("'ip'").attribute(request, "ip") == client


@pytest.mark.parametrize("name", ["method", "path"])
def test_another_built_in_attribute_is_not_used_and_draws_a_warning(name):
    with pytest.warns(RuntimeWarning, match=f'"{name}" is built in') as caught:
        request = Request("GET", "/", attributes={name: "other"})
    assert caught[0].filename == __file__
    assert one_rule("[]").attribute(request, name) in ("GET", "/")


def test_false_is_missing_and_hides_the_header():
    gate = one_rule("[]", "exempt = [{ when.staff = true }]\nattributes.staff.header = 'Staff'")
    true, false = (
        Request("GET", "/", headers={"Staff": "yes"}, attributes={"staff": it})
        for it in (True, False)
    )
    assert (gate.attribute(true, "staff"), gate.check(true).outcome) == ("true", "exempt")
    assert (gate.attribute(false, "staff"), gate.check(false).outcome) == (None, "allowed")


@pytest.mark.parametrize(
    ("value", "text"),
    [(UUID(int=10), "00000000-0000-0000-0000-00000000000a"), (True, "true"), (7.0, "7")],
)
def test_a_value_is_its_text_wherever_it_is_given(value, text):
    gate = one_rule("'user'", "ban.by = 'user'")
    request = Request("GET", "/", attributes={"user": text})
    assert gate.attribute(Request("GET", "/", attributes={"user": value}), "user") == text
    gate.set_override("r", "user", value, "9/day")
    assert gate.check(request).limit == 9
    assert gate.remove_override("r", "user", value)
    gate.ban("user", value)
    assert gate.check(request).outcome == "banned"
    assert gate.unban("user", value)


@pytest.mark.parametrize("draft", ["ietf-6", "ietf-7"])
def test_the_older_drafts_list_a_quota_once(draft):
    gate = Gate(f"""
        version = 1
        response.headers = "{draft}"
        rule = [
            {{ name = "short", key = [], limit = "30/minute" }},
            {{ name = "long", group = "long", key = [], limit = "30/hour" }},
        ]""")
    assert gate.check(Request("GET", "/")).headers["RateLimit-Policy"].count("30;") == 1
