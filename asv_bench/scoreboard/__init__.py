"""The results page: accuracy on every protocol, speed from asv, and the targets of both."""
