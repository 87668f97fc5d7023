import sys

import pytest

from roomkit import config


@pytest.fixture
def load(tmp_path, monkeypatch):
    """`load(text)` from a file outside the working folder. `P:` stands for the module of parts."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(text, **options):
        path = tmp_path / "roomkit.toml"
        if isinstance(text, str):
            text = text.replace('"P:', '"tests.config.parts:').encode()
        path.write_bytes(text)
        return config.load(path, **options)

    return run


@pytest.fixture
def mistakes(load):
    def run(text, **options):
        with pytest.raises(config.InvalidConfiguration) as raised:
            load(text, **options)
        return dict(raised.value.problems)

    return run
