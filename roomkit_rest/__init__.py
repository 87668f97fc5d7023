"""RoomKit over HTTP and WebSocket, and the `roomkit` command."""
