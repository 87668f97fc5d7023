"""One module per `roomkit` command. Each has `register(subparsers)`, and imports lazily."""
