"""What any installation must do with nothing beside it. It is a script, and not for pytest."""

import tempfile
from pathlib import Path

import tidegate
import tidegate.asgi
import tidegate.wsgi

with tempfile.TemporaryDirectory() as folder:
    one, another = (tidegate.Limiter("1/hour", store=Path(folder, "state")) for _ in range(2))
    assert one.wait("key")
    assert not another.check("key")

gate = tidegate.Gate('version = 1\nrule = [{ name = "all", key = [], limit = "1/hour" }]')
assert [gate.check(tidegate.Request("GET", "/")).status for _ in range(2)] == [200, 429]

pacer = tidegate.Pacer()
pacer.observe(429, {"Retry-After": "120"})
assert pacer.delay() > 100
