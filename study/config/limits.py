"""Limits, set well above real use, so that a slip gets a quick refusal and not a full memory."""

MAX_STATES = 128
MAX_CASES = 10_000
MAX_PLANTS = 10**12
MAX_CONFIG_MEGABYTES = 1
MAX_LABEL_LENGTH = 200
