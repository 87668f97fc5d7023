"""E-mail: one room for each thread with each correspondent."""

from roomkit.channels.email.channel import EmailChannel
from roomkit.channels.email.provider import EmailProvider, MailFile, OutgoingMail
from roomkit.channels.email.reading import read_mail

__all__ = ["EmailChannel", "EmailProvider", "MailFile", "OutgoingMail", "read_mail"]
