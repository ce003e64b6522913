"""Type aliases that the native module and the Python code share."""

from typing import TypeAlias

Key: TypeAlias = str | bytes | int | tuple["Key", ...]
"""What a limiter counts by. A str is the same key as its UTF-8 bytes, and 42 is not "42"."""
