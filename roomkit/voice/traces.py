"""Protocol traces, on their way to callbacks and to the hooks of a room (RFC 15.6)."""

import inspect
from collections import OrderedDict, deque
from collections.abc import Callable, Sequence

from roomkit.core.channel import Channel
from roomkit.models import HookTrigger, ProtocolTrace
from roomkit.models.base import evolve
from roomkit.runtime.log import Log
from roomkit.runtime.tasks import Tasks

TraceCallback = Callable[[ProtocolTrace], object]
_log = Log("roomkit.voice")
_MOST_SESSIONS, _MOST_EACH = 256, 32


class Traces:
    """A session's traces wait for its room. Past the bounds, the oldest are dropped."""

    def __init__(self, channel: Channel, tasks: Tasks) -> None:
        self._channel, self._tasks = channel, tasks
        self._callbacks: list[tuple[TraceCallback, Sequence[str] | None]] = []
        self._waiting: OrderedDict[str, deque[ProtocolTrace]] = OrderedDict()

    def listen(self, callback: TraceCallback, protocols: Sequence[str] | None) -> None:
        self._callbacks.append((callback, [protocols] if isinstance(protocols, str) else protocols))

    def emit(self, trace: ProtocolTrace, room_id: str | None) -> None:
        for callback, protocols in self._callbacks:
            if protocols is None or trace.protocol in protocols:
                try:
                    if inspect.iscoroutine(work := callback(trace)):
                        self._tasks.spawn(work)
                except Exception as error:
                    _log.error("trace_callback_failed", error)
        if room_id:
            self._fire(trace, room_id)
        elif trace.session_id:
            self._waiting.setdefault(trace.session_id, deque(maxlen=_MOST_EACH)).append(trace)
            if len(self._waiting) > _MOST_SESSIONS:
                self._waiting.popitem(last=False)

    def release(self, session_id: str, room_id: str) -> None:
        for trace in self._waiting.pop(session_id, ()):
            self._fire(trace, room_id)

    def _fire(self, trace: ProtocolTrace, room_id: str) -> None:
        trace = evolve(trace, room_id=room_id)
        self._channel.host.fire(HookTrigger.ON_PROTOCOL_TRACE, room_id, trace)
