"""Enumerations. Each value is its name in lower case, and strings are accepted in any case."""

from enum import StrEnum, auto
from typing import Self

from roomkit.errors import InvalidInput


class _Names(StrEnum):
    @classmethod
    def _missing_(cls, value: object) -> Self:
        member = cls.__members__.get(str(value).strip().upper())
        if member is None:
            raise InvalidInput(f"{value!r} is no {cls.__name__}: use one of {', '.join(cls)}")
        return member


class RoomStatus(_Names):
    ACTIVE = auto()
    PAUSED = auto()
    CLOSED = auto()
    ARCHIVED = auto()


class EventType(_Names):
    MESSAGE = auto()
    SYSTEM = auto()
    TYPING = auto()
    READ_RECEIPT = auto()
    DELIVERY_RECEIPT = auto()
    PRESENCE = auto()
    REACTION = auto()
    EDIT = auto()
    DELETE = auto()
    PARTICIPANT_JOINED = auto()
    PARTICIPANT_LEFT = auto()
    PARTICIPANT_IDENTIFIED = auto()
    CHANNEL_ATTACHED = auto()
    CHANNEL_DETACHED = auto()
    CHANNEL_MUTED = auto()
    CHANNEL_UNMUTED = auto()
    CHANNEL_UPDATED = auto()
    DTMF = auto()
    RECORDING_STARTED = auto()
    RECORDING_STOPPED = auto()
    TASK_CREATED = auto()
    OBSERVATION = auto()


class EventStatus(_Names):
    """`DELIVERED` means accepted; each channel's outcome is in `delivery_results`."""

    PENDING = auto()
    DELIVERED = auto()
    READ = auto()
    FAILED = auto()
    BLOCKED = auto()


class DeleteType(_Names):
    SENDER = auto()
    SYSTEM = auto()
    ADMIN = auto()


class ChannelType(_Names):
    """The built-in types. A channel of one's own uses a string such as `custom:slack`."""

    SMS = auto()
    MMS = auto()
    RCS = auto()
    EMAIL = auto()
    WHATSAPP = auto()
    WHATSAPP_PERSONAL = auto()
    WEBSOCKET = auto()
    MESSENGER = auto()
    TEAMS = auto()
    WEBHOOK = auto()
    VOICE = auto()
    REALTIME_VOICE = auto()
    AI = auto()
    SYSTEM = auto()


class ChannelCategory(_Names):
    TRANSPORT = auto()
    INTELLIGENCE = auto()


class ChannelDirection(_Names):
    INBOUND = auto()
    OUTBOUND = auto()
    BIDIRECTIONAL = auto()


class ChannelMediaType(_Names):
    TEXT = auto()
    RICH = auto()
    MEDIA = auto()
    AUDIO = auto()
    VIDEO = auto()
    LOCATION = auto()
    TEMPLATE = auto()


class DeliveryMode(_Names):
    """What a channel is owed: each event (`QUEUED`), those that come while it has pinned a live
    session (`SESSION`), or none, because it follows the log (`LIVE`).
    """

    QUEUED = auto()
    SESSION = auto()
    LIVE = auto()


class DeliveryStatus(_Names):
    """In the order of progress: a delivery's status only moves down this list."""

    QUEUED = auto()
    CANCELLED = auto()
    SENT = auto()
    FAILED = auto()
    DELIVERED = auto()
    READ = auto()


class Access(_Names):
    READ_WRITE = auto()
    READ_ONLY = auto()
    WRITE_ONLY = auto()
    NONE = auto()


class ParticipantRole(_Names):
    OWNER = auto()
    AGENT = auto()
    MEMBER = auto()
    OBSERVER = auto()
    BOT = auto()


class ParticipantStatus(_Names):
    ACTIVE = auto()
    INACTIVE = auto()
    LEFT = auto()
    BANNED = auto()


class IdentificationStatus(_Names):
    IDENTIFIED = auto()
    PENDING = auto()
    AMBIGUOUS = auto()
    UNKNOWN = auto()
    CHALLENGE_SENT = auto()
    REJECTED = auto()


class PresenceStatus(_Names):
    ONLINE = auto()
    AWAY = auto()
    OFFLINE = auto()


class TaskStatus(_Names):
    PENDING = auto()
    IN_PROGRESS = auto()
    COMPLETED = auto()
    FAILED = auto()
    CANCELLED = auto()


class HookExecution(_Names):
    SYNC = auto()
    ASYNC = auto()


class HookTrigger(_Names):
    BEFORE_BROADCAST = auto()
    AFTER_BROADCAST = auto()
    ON_CHANNEL_ATTACHED = auto()
    ON_CHANNEL_DETACHED = auto()
    ON_CHANNEL_MUTED = auto()
    ON_CHANNEL_UNMUTED = auto()
    ON_ROOM_CREATED = auto()
    ON_ROOM_PAUSED = auto()
    ON_ROOM_CLOSED = auto()
    ON_IDENTITY_AMBIGUOUS = auto()
    ON_IDENTITY_UNKNOWN = auto()
    ON_PARTICIPANT_IDENTIFIED = auto()
    ON_TASK_CREATED = auto()
    ON_DELIVERY_STATUS = auto()
    ON_ERROR = auto()
    ON_SPEECH_START = auto()
    ON_SPEECH_END = auto()
    ON_TRANSCRIPTION = auto()
    BEFORE_TTS = auto()
    AFTER_TTS = auto()
    ON_BARGE_IN = auto()
    ON_TTS_CANCELLED = auto()
    ON_PARTIAL_TRANSCRIPTION = auto()
    ON_VAD_SILENCE = auto()
    ON_VAD_AUDIO_LEVEL = auto()
    ON_INPUT_AUDIO_LEVEL = auto()
    ON_OUTPUT_AUDIO_LEVEL = auto()
    ON_SPEAKER_CHANGE = auto()
    ON_DTMF = auto()
    ON_TURN_COMPLETE = auto()
    ON_TURN_INCOMPLETE = auto()
    ON_BACKCHANNEL = auto()
    ON_SESSION_STARTED = auto()
    ON_RECORDING_STARTED = auto()
    ON_RECORDING_STOPPED = auto()
    ON_REALTIME_TOOL_CALL = auto()
    ON_REALTIME_TEXT_INJECTED = auto()
    ON_PROTOCOL_TRACE = auto()
