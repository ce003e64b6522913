"""Django's middleware and view decorator, and the throttle class for its REST framework."""

import asyncio
import gc
from collections import namedtuple

import django
import pytest
from django.conf import settings
from django.core.exceptions import ImproperlyConfigured, PermissionDenied
from django.http import HttpResponse, StreamingHttpResponse
from django.test import AsyncClient, Client, override_settings
from django.urls import path
from django.utils.decorators import method_decorator
from django.views import View

from support import ROUTE_POLICY, on
from tidegate import Limiter, Request
from tidegate.django import rate_limit

settings.configure(ALLOWED_HOSTS=["testserver"], REST_FRAMEWORK={"UNAUTHENTICATED_USER": None})
django.setup()

from rest_framework.authentication import BaseAuthentication  # noqa: E402 - they read the settings
from rest_framework.views import APIView  # noqa: E402

from tidegate.rest_framework import GateThrottle  # noqa: E402

User = namedtuple("User", "pk is_authenticated")
SIGN_IN, MIDDLEWARE = f"{__name__}.sign_in", "tidegate.django.GateMiddleware"
WAYS = ["middleware", "async middleware", "decorator", "async decorator", "throttle"]


def user_of(request):
    return User(request.headers.get("User"), "User" in request.headers)


def sign_in(get_response):
    def middleware(request):
        request.user = user_of(request)
        return get_response(request)

    return middleware


class Authentication(BaseAuthentication):
    def authenticate(self, request):
        return user_of(request), None


def view(request):
    if request.path == "/stream":
        return StreamingHttpResponse(iter([b"tick"]))
    if request.GET.get("way") == "raise":
        raise PermissionDenied
    return HttpResponse(request.tidegate_verdict.rule, status=int(request.GET.get("way", 200)))


async def async_view(request):
    return view(request)


def api_view(throttle):
    class Api(APIView):
        authentication_classes, throttle_classes = (Authentication,), (throttle,)

        def get(self, request):
            return view(request)

    return Api.as_view()


@pytest.fixture
def site():
    """Give a function that sets a project up, and gives one that asks it for a page."""

    def site(views, middleware=(SIGN_IN,), is_async=False, **tidegate):
        urls = namedtuple("Urls", "urlpatterns")(tuple(path(*it) for it in views.items()))
        change = override_settings(ROOT_URLCONF=urls, MIDDLEWARE=middleware, TIDEGATE=tidegate)
        change.enable()
        changes.append(change)
        client = (AsyncClient if is_async else Client)(raise_request_exception=False)

        def get(target, user="ada", **more):
            reply = client.get(target, headers={"User": user} if user else {}, **more)
            return asyncio.run(reply) if is_async else reply

        return get

    changes = []
    gc.disable()  # A permit must not wait for the collector.
    yield site
    gc.enable()
    for change in reversed(changes):
        change.disable()


@pytest.fixture
def gate(make_gate):
    return make_gate(ROUTE_POLICY)


@pytest.fixture(params=WAYS)
def get(request, site, gate):
    is_async, way = "async" in request.param, request.param.split()[-1]
    plain = async_view if is_async else view
    guarded = {
        "middleware": plain,
        "decorator": rate_limit(gate)(plain),
        "throttle": api_view(GateThrottle),
    }[way]
    middleware = {"middleware": [SIGN_IN, MIDDLEWARE], "decorator": [SIGN_IN], "throttle": []}[way]
    views = dict.fromkeys(["plain", "login", "stream"], guarded)
    return site(views, middleware, is_async, POLICY=gate)


def test_each_user_has_a_quota_and_a_denial_has_its_headers(get):
    first, second, third = (get("/plain") for _ in range(3))
    assert (first.content, second["X-RateLimit-Remaining"]) == (b"plain", "0")
    assert (third.status_code, third["Retry-After"], third["X-RateLimit-Limit"]) == (
        (429, "1800", "2")
    )
    assert third["Content-Type"] == "application/json"
    assert "1800" in str(third.json())
    assert [get("/plain", user).status_code for user in ("bob", None)] == [200, 200]


@on("memory")
def test_a_ban_for_ever_is_a_429(get, gate):
    gate.ban("user", "ada")
    assert (get("/plain").status_code, get("/plain")["Retry-After"]) == (429, "86400")


@on("memory")
def test_a_request_that_cannot_be_judged_has_the_gates_status(get):
    assert get("/plain", "a" * 9000).status_code == 400


@on("memory", "file")
def test_a_verdict_is_settled_with_the_status_that_was_sent(get):
    ways = ["200", "302", "crash", "200", "401", "raise", "200"]
    statuses = [get(f"/login?way={way}").status_code for way in ways]
    assert statuses == [200, 302, 500, 200, 401, 403, 429]


@on("memory")
def test_a_stream_keeps_its_permit_to_its_end(get, gate):
    def free():
        return gate.peek(Request("GET", "/stream", attributes={"user": "ada"})).remaining

    stream = get("/stream")
    assert (free(), get("/stream").status_code) == (0, 429)
    assert (stream.getvalue(), free()) == (b"tick", 1)


@on("memory", "file")
def test_plain_limits_count_each_view_and_caller_apart(site, new_store):
    get = site({}, STORE=new_store())
    twice = rate_limit("2/year")

    @method_decorator(twice, "dispatch")
    class One(View):
        def get(self, request, name):
            return view(request)

    class Two(One):
        pass

    class Twice(GateThrottle):
        policy = "2/year"

    views = {"one/<name>": One.as_view(), "two/<name>": Two.as_view(), "api": api_view(Twice)}
    get = site({**views, "both": twice(rate_limit("9/year")(view))}, **settings.TIDEGATE)
    for paths in (["/one/a", "/one/b", "/one/c"], ["/two/a"] * 3, ["/api"] * 3, ["/both"] * 3):
        replies = [get(path) for path in paths]
        assert [reply.status_code for reply in replies] == [200, 200, 429]
        assert ";r=1;" in replies[0]["RateLimit"]
        for address in ("192.0.2.1", "192.0.2.2"):
            assert ";r=1;" in get(paths[0], None, REMOTE_ADDR=address)["RateLimit"]


@pytest.mark.parametrize(("proxies", "statuses"), [(None, [200, 429]), (1, [200, 200])])
def test_the_throttle_believes_only_proxies_that_have_been_counted(site, proxies, statuses):
    get = site({"": api_view(type("Once", (GateThrottle,), {"policy": "1/year"}))})
    with override_settings(REST_FRAMEWORK={**settings.REST_FRAMEWORK, "NUM_PROXIES": proxies}):
        replies = [get("/", None, HTTP_X_FORWARDED_FOR=f"192.0.2.{it}") for it in (1, 2)]
    assert [reply.status_code for reply in replies] == statuses


def ten(_):
    return 10


def test_the_settings_name_a_file_a_store_and_functions(site, tmp_path):
    async def everyone(_):
        return {"user": "all"}

    (policy := tmp_path / "policy.toml").write_text(ROUTE_POLICY.replace("2/hour", "20/year"))
    project = {"POLICY": policy, "STORE": tmp_path / "state", "COST": f"{__name__}.ten"}
    statuses = [
        site({"plain": view}, [MIDDLEWARE], ATTRIBUTES=everyone, **project)(
            "/plain", user
        ).status_code
        for user in ("ada", "bob", "eve")
    ]
    assert statuses == [200, 200, 429]
    (tmp_path / "state").unlink()


def test_a_misspelt_setting_is_an_error(site):
    with pytest.raises(ImproperlyConfigured, match=r"unknown keys .'POLICIES'."):
        site({"": view}, [MIDDLEWARE], POLICIES="policy.toml")("/")


def test_the_middleware_answers_for_a_throttled_function(site, clock):
    throttled = Limiter("1/hour", clock=clock).throttle(key="all")(lambda _: HttpResponse())
    get = site({"": throttled}, [MIDDLEWARE])
    assert [(it.status_code, it.get("Retry-After")) for it in (get("/"), get("/"))] == [
        (200, None),
        (429, "3600"),
    ]
