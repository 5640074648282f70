"""The commands besides `run` and `example`. Private.

Each module has `register(program)`, which adds its commands, and imports what they need only when they run.
"""
