"""The applications for the example policies, each under two workers."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from servers import serve
from support import on, until


@on("file", "redis")
def test_the_sign_in_form_counts_only_failures_and_logs_a_ban(new_store, tmp_path):
    def sign_in(password, email="ada@example.com"):
        return client.post("/login", data={"email": email, "password": password}).status_code

    def guess(number):
        return sign_in(f"guess {number}", ["ADA@example.com", " ada@Example.com"][number % 2])

    log = tmp_path / "log"
    with (
        log.open("w") as output,
        serve("gunicorn-workers", "logins_app:app", output, STORE=new_store()) as client,
        ThreadPoolExecutor(40) as pool,
    ):
        assert [sign_in("analytical") for _ in range(6)] == [200] * 6
        assert sign_in("x" * 5000) == 400
        assert sorted(pool.map(guess, range(40))) == [401] * 5 + [429] * 35
        assert sign_in("any", "bob@example.com") == 429
    assert "banned ip 127.0.0.1 for 3600 seconds" in log.read_text()


@on("file", "redis")
def test_the_proxy_bills_true_tokens_and_caps_calls_in_flight(new_store):
    def chat(key, words):
        headers = {"Authorization": f"Bearer {key}"}
        return client.stream("POST", "/v1/chat", headers=headers, json={"prompt": words})

    def status(key):
        with chat(key, "one") as reply:
            return reply.status_code

    def eve_has(tokens):
        headers = {"Authorization": "Bearer eve-key"}
        return client.get("/v1/fits", params={"tokens": tokens}, headers=headers).json() is True

    with serve("uvicorn-workers", "llm_proxy_app:app", STORE=new_store()) as client:
        with chat("eve-key", "a b c " * 10) as reply:
            assert reply.read() == b"c\nb\na\n" * 10
        # That was 60 of her 5000, and one comes back every 17 seconds.
        until(lambda: eve_has(4940))
        assert not eve_has(4945)
        assert status("nobody") == 401

        with ExitStack() as streams:
            held = [streams.enter_context(chat("ada-key", "a " * 1000)) for _ in range(4)]
            assert [reply.status_code for reply in held] == [200] * 4
            assert (status("ada-key"), status("bob-key")) == (429, 200)
        until(lambda: status("ada-key") == 200)
