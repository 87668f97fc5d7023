import re
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from roomkit import Channel, channels
from roomkit.config import catalog, signatures

LINES = [(kind, name) for kind, names in catalog.BUILT_IN.items() for name in names]
MANUAL = Path(__file__).parents[2] / "docs" / "configuration.md"


@pytest.mark.parametrize(("interface", "name"), LINES)
def test_every_built_in_is_of_its_kind_and_its_options_can_be_read(interface, name):
    maker = catalog.resolve(catalog.BUILT_IN[interface][name])
    if isinstance(maker, type):
        assert interface in [kind.__name__ for kind in maker.__mro__]
    for parameter in signatures.parameters(maker).values():
        for annotation in signatures.within(parameter.annotation):
            if signatures.is_data(annotation):
                TypeAdapter(annotation)


def test_every_exported_channel_has_a_type():
    exported = (getattr(channels, name) for name in channels.__all__)
    kinds = {each for each in exported if isinstance(each, type) and issubclass(each, Channel)}
    listed = set(map(catalog.resolve, catalog.BUILT_IN["Channel"].values()))
    assert {kind for kind in kinds if signatures.is_concrete(kind)} <= listed


def test_the_manuals_examples_load(load, monkeypatch, tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.S)
    examples = [text for text in examples if "[project" not in text]
    assert examples
    monkeypatch.setenv("TWILIO_ACCOUNT_SID", "AC" + "0" * 32)
    monkeypatch.setenv("PAYLOAD_KEY", "A" * 43 + "=")
    for name in ("TWILIO_AUTH_TOKEN", "OPENAI_API_KEY", "OPENAI_MODEL", "ACME_KEY"):
        monkeypatch.setenv(name, "not-a-real-secret")
    (tmp_path / "prompt.txt").write_text("Be brief.")
    for text in examples:
        assert load(text).kit.store.durable
