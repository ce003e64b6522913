"""Type aliases for what a gate is told. They are apart, so that a limiter's user imports less."""

from collections.abc import Mapping
from ipaddress import IPv4Address, IPv6Address
from typing import TypeAlias
from uuid import UUID

from tidegate._native import Limits

Value: TypeAlias = str | bytes | int | float | UUID | IPv4Address | IPv6Address
"""An attribute's value. True is "true", and the others are their usual text."""

Attributes: TypeAlias = Mapping[str, Value | None]
"""What an application knows of a caller, such as a user or a plan. None or False is missing."""

RuleLimits: TypeAlias = Mapping[str, Limits | None]
"""Limits for one request, by the name of the rule that they stand in for. None leaves its own."""
