"""Incidents as a stream meets them: each opens, grows and closes under one id."""
