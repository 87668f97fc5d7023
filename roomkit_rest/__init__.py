"""The REST API, the chat socket and the `roomkit` command, on Starlette."""
