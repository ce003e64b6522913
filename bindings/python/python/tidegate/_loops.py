"""A task's sleep, which any thread can end early."""

import asyncio
import itertools
import sys
from functools import partial
from weakref import WeakValueDictionary

from tidegate import _native

# Windows's usual loop cannot watch a socket, so there a wake has to call into the loop.
_HAS_BELLS = sys.platform != "win32"

_numbers = itertools.count()


class Sleeper:
    """The sleeps of the running task during one call."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self._room = _rooms.get(id(self.loop)) or _Room(self.loop)
        self._number = next(_numbers)
        self.alarm = self._room.alarm(self._number)

    async def sleep(self, seconds: float | None) -> None:
        """Sleep until the alarm rings, or for so long at most."""
        woken = self._room.asleep[self._number] = self.loop.create_future()
        timer = None
        try:
            if seconds is not None:
                timer = self.loop.call_later(seconds, self._room.wake, self._number)
            await woken
        finally:
            del self._room.asleep[self._number]
            if timer:
                timer.cancel()


class _Room:
    """The sleepers of one loop, which keeps this alive until it is closed."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self.asleep: dict[int, asyncio.Future[None]] = {}
        self._bell = _native.Bell() if _HAS_BELLS else None
        if self._bell:
            loop.add_reader(self._bell.fileno(), self._answer, self._bell)
        _rooms[id(loop)] = self

    def alarm(self, number: int) -> _native.Alarm:
        if self._bell:
            return self._bell.alarm(number)
        return _native.Alarm(partial(self._loop.call_soon_threadsafe, self.wake, number))

    def wake(self, number: int) -> None:
        if (woken := self.asleep.get(number)) and not woken.done():
            woken.set_result(None)

    def _answer(self, bell: "_native.Bell") -> None:
        try:
            for number in bell.rung():
                self.wake(number)
        except BaseException:
            # Ctrl-C has lost the numbers, and the loop may run again. An early wake does no harm.
            for number in self.asleep.copy():
                self.wake(number)
            raise


# By the loop's id, so as not to keep alive a loop that its owner never closed.
_rooms: WeakValueDictionary[int, _Room] = WeakValueDictionary()
