"""neonize, imported without its taking over the program's logging."""

import logging

from roomkit.errors import MissingExtra

__all__ = ["MediaType", "NewAClient", "e2e", "events", "proto"]

_root = logging.getLogger()
# Its `basicConfig` does nothing while the root logger has a handler.
_root.addHandler(_guard := logging.NullHandler())
try:
    from neonize.aioze import events
    from neonize.aioze.client import NewAClient
    from neonize.proto import Neonize_pb2 as proto
    from neonize.proto.waE2E import WAWebProtobufsE2E_pb2 as e2e
    from neonize.utils.enum import MediaType
except (ImportError, OSError) as error:
    raise MissingExtra("whatsapp-personal", "WhatsApp Personal (with libmagic)") from error
finally:
    _root.removeHandler(_guard)
