"""Teams, through the Bot Framework. Needs the `teams` extra."""

from roomkit.providers.teams.bot import BotFrameworkTeams

__all__ = ["BotFrameworkTeams"]
