"""The form of `auto` that a stream runs, which scores a step from earlier ones only.

Once a cycle it fits the baseline to what it remembers, and forecasts the next. docs/streaming.md
has the model.
"""
