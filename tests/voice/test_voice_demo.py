"""The voice demo as it is typed, with real engines and in real time."""

import subprocess
import sys
import wave
from pathlib import Path


def test_the_demo_plays_an_interrupted_call_and_keeps_its_audio(tmp_path):
    command = [Path(sys.executable).with_name("roomkit"), "demo", "--voice", "--once"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "[interrupted; the AI remembers only" in done.stdout
    with wave.open(str(tmp_path / "roomkit-demo.wav")) as recording:
        assert recording.getnchannels() == 2
        assert any(recording.readframes(recording.getnframes()))
