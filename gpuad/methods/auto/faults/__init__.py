"""What breaks other than a flow: a link, the routes, a node or a counter.

Each changes the routing, or a counter's gain, for a span. docs/causes.md has the model.
"""
