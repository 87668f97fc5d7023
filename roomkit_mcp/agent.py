"""Whoever is calling, with the little that tools need to know of the kit."""

from roomkit.channels.links import with_links
from roomkit.core.access import Caller
from roomkit.models import RoomEvent


class Agent(Caller):
    def page_size(self, wanted: int) -> int:
        return min(wanted, self._kit.limits.max_page_size)

    async def linked(self, event: RoomEvent) -> RoomEvent:
        """With links that can be fetched in place of references to kept files."""
        return await with_links(self._kit.channels, event)

    async def is_current(self) -> bool:
        """Whether its key is still good, after a wait."""
        return await self._kit.keys.is_valid(self.grant)
