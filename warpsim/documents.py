"""What the parsers of JSON and TOML give. They promise no more, so its readers check it."""

from typing import Any

Json = dict[str, Any]
