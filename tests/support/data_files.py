"""Small data files, written in the test's own folder and read back."""

import json
from pathlib import Path

from forkcal.models import read_sample


def write(content):
    content = json.dumps(content, indent=1) if isinstance(content, dict | list) else content
    Path("data.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "data.dat"


def read(content, **options):
    return read_sample(write(content), **options)


def lines(template, *columns):
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))
