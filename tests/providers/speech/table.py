"""The vendors that every test of a cloud speech provider runs against."""

import pytest

from tests.providers.speech.cartesia_wire import CartesiaEars, CartesiaVoice
from tests.providers.speech.deepgram_wire import DeepgramEars, DeepgramVoice
from tests.providers.speech.elevenlabs_wire import ElevenLabsVoice
from tests.providers.speech.openai_wire import ChatterboxVoice, OpenAIEars, OpenAIVoice
from tests.providers.speech.sarvam_wire import SarvamEars, SarvamVoice

VENDORS = [
    DeepgramEars,
    DeepgramVoice,
    CartesiaEars,
    CartesiaVoice,
    ElevenLabsVoice,
    SarvamEars,
    SarvamVoice,
    OpenAIEars,
    OpenAIVoice,
    ChatterboxVoice,
]


def each(*traits):
    """Runs a test with each `vendor` that has all these traits."""
    chosen = [kind for kind in VENDORS if all(getattr(kind, trait) for trait in traits)]
    return pytest.mark.parametrize("vendor", chosen, indirect=True, ids=lambda kind: kind.__name__)
