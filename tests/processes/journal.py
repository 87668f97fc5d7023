"""What the outside world saw: one file that every process appends to, and that outlives them."""

import json
import os


class Journal:
    def __init__(self, path):
        self.path = path

    def write(self, kind, **facts):
        """One system call, so that lines neither mix nor die with their process."""
        file = os.open(self.path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        try:
            os.write(file, json.dumps({"kind": kind, **facts}).encode() + b"\n")
        finally:
            os.close(file)

    def read(self, kind):
        if not os.path.exists(self.path):
            return []
        start = json.dumps({"kind": kind})[:-1]
        with open(self.path) as lines:
            return [json.loads(x) for x in lines if x.startswith(start) and x.endswith("\n")]
