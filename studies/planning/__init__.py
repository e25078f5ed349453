"""From assumptions and an aim to an answer, a sweep and a protocol."""
